using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>
/// File operations whose paths are <see cref="ByteText"/>. Those of .NET replace what is not UTF-8, and so mistake one file for another.
/// A failure is an <see cref="IOException"/> that names the path.
/// </summary>
internal static unsafe class HostFiles
{
    private const int MaxPath = 4096;
    private const int Getdents64 = 217, RecordLengthOffset = 16, RecordNameOffset = 19;

    public static string FullPath(string path) => Path.GetFullPath(path, path.StartsWith('/') ? "/" : ReadLink("/proc/self/cwd"));

    /// <summary>Null, with the error number set, if there is no such file.</summary>
    public static stat? Status(string path, bool followLink)
    {
        using Descriptor? file = Descriptor.TryOpen(path, followLink ? O_PATH : O_PATH | O_NOFOLLOW);
        return file?.Status();
    }

    /// <summary>Whether the file exists and is of a kind such as <c>S_IFDIR</c>.</summary>
    public static bool Is(mode_t kind, string path, bool followLink) => Status(path, followLink) is { } status && (status.st_mode & S_IFMT) == kind;

    public static SafeFileHandle Open(string path, int flags)
    {
        using Descriptor file = Descriptor.TryOpen(path, flags) ?? throw Failure(path);
        file.SetHandleAsInvalid();
        return new SafeFileHandle(file.Number, ownsHandle: true);
    }

    public static List<string> List(string folder)
    {
        using Descriptor open = Descriptor.TryOpen(folder, O_RDONLY | O_DIRECTORY) ?? throw Failure(folder);
        List<string> names = [];
        byte* records = stackalloc byte[MaxPath];
        for (long length; (length = Check((int)syscall(Getdents64, open.Number, records, MaxPath), folder)) > 0;)
        {
            for (byte* record = records; record < records + length; record += *(ushort*)(record + RecordLengthOffset))
            {
                names.Add(ByteText.Decode(MemoryMarshal.CreateReadOnlySpanFromNullTerminated(record + RecordNameOffset)));
            }
        }

        return names.FindAll(name => name is not ("." or ".."));
    }

    public static string ReadLink(string path)
    {
        byte* target = stackalloc byte[MaxPath];
        fixed (byte* name = Descriptor.CString(path))
        {
            return ByteText.Decode(new ReadOnlySpan<byte>(target, (int)Check(readlink(name, target, MaxPath), path)));
        }
    }

    /// <summary>Also makes the missing folders above it, in the usual mode.</summary>
    public static void MakeFolder(string fullPath, UnixFileMode mode = (UnixFileMode)0b111_111_111)
    {
        if (Is(S_IFDIR, fullPath, followLink: true))
        {
            return;
        }

        MakeFolder(Path.GetDirectoryName(Path.TrimEndingDirectorySeparator(fullPath))!);
        fixed (byte* name = Descriptor.CString(fullPath))
        {
            // Another copy may have made it just now.
            if (mkdir(name, (ushort)mode) < 0 && Failure(fullPath) is var failure && !Is(S_IFDIR, fullPath, followLink: false))
            {
                throw failure;
            }
        }
    }

    /// <summary>Removes a name that may not exist. A folder is a failure.</summary>
    public static void Remove(string path)
    {
        fixed (byte* name = Descriptor.CString(path))
        {
            if (unlink(name) < 0 && Errno.Last != ENOENT)
            {
                throw Failure(path);
            }
        }
    }

    public static void Link(string path, string target, bool symbolic)
    {
        fixed (byte* name = Descriptor.CString(path), to = Descriptor.CString(target))
        {
            Check(symbolic ? symlink(to, name) : link(to, name), path);
        }
    }

    public static void SetModeAndTime(string path, UnixFileMode mode, long seconds, uint nanoseconds)
    {
        var time = new timespec { tv_sec = seconds, tv_nsec = (int)nanoseconds };
        timespec* times = stackalloc[] { time, time };
        fixed (byte* name = Descriptor.CString(path))
        {
            Check(utimensat(AT_FDCWD, name, times, 0), path);
            Check(chmod(name, (ushort)mode), path);
        }
    }

    public static IOException Failure(string path) => new($"{path}: {Errno.Describe(Errno.Last)}");

    private static long Check(long result, string path) => result >= 0 ? result : throw Failure(path);
}
