using System.Buffers.Text;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Every system call that serving a share takes, by its x86-64 number. Only a run that has a share is allowed them all.
/// </summary>
internal enum FileCall : uint
{
    Close = 3, Lseek = 8, Fcntl = 72, Fsync = 74, Fdatasync = 75, Ftruncate = 77, Getgroups = 115, Fstatfs = 138,
    Getpriority = 140, Setxattr = 188, Getxattr = 191, Listxattr = 194, Removexattr = 197, Getdents64 = 217,
    Openat = 257, Mkdirat = 258, Mknodat = 259, Unlinkat = 263,
    Linkat = 265, Symlinkat = 266, Readlinkat = 267, Fchmodat = 268,
    Utimensat = 280, Fallocate = 285, Preadv = 295, Prlimit64 = 302, Syncfs = 306,
    SchedSetattr = 314, Renameat2 = 316, CopyFileRange = 326, Pwritev2 = 328, Statx = 332,
    LandlockCreateRuleset = 444, LandlockAddRule = 445, LandlockRestrictSelf = 446,
}

/// <summary>
/// The host's file calls. Each names its file by a descriptor, or by a descriptor and one <see cref="EntryName"/>, and
/// none follows a symbolic link. Each returns the kernel's result, or the negated error number.
/// </summary>
internal static unsafe partial class FileCalls
{
    public const uint RenameNoreplace = 1, RenameExchange = 2;
    public const int RwfAppend = 0x10;
    public const uint SeekData = 3, SeekHole = 4;

    private const int OwnPathBytes = 32;
    private const int RlimitNofile = 7;

    /// <summary>Lets this process have as many descriptors as it may ask for, and returns that number.</summary>
    public static ulong RaiseDescriptorLimit()
    {
        ulong* softAndHard = stackalloc ulong[2];
        Call(FileCall.Prlimit64, 0, RlimitNofile, 0, (long)softAndHard);
        ulong soft = softAndHard[0];
        softAndHard[0] = softAndHard[1];
        return Call(FileCall.Prlimit64, 0, RlimitNofile, (long)softAndHard) < 0 ? soft : softAndHard[1];
    }

    /// <summary>This process's supplementary groups.</summary>
    public static uint[] OwnGroups()
    {
        uint[] groups = new uint[Math.Max(Call(FileCall.Getgroups, 0), 0)];
        fixed (uint* first = groups)
        {
            return Call(FileCall.Getgroups, groups.Length, (long)first) == groups.Length ? groups : [];
        }
    }

    public static int Close(int file) => (int)Call(FileCall.Close, file);

    public static int Duplicate(int file) => (int)Call(FileCall.Fcntl, file, F_DUPFD_CLOEXEC);

    /// <summary>A descriptor that only stands for the entry. Getting it does not open a device or a pipe.</summary>
    public static int Locate(int folder, EntryName name) =>
        At(FileCall.Openat, folder, name.Terminated, O_PATH | O_NOFOLLOW | O_CLOEXEC);

    /// <summary>
    /// Opens a file that is known to be regular, or a folder. It never waits for another process's lease.
    /// </summary>
    public static int Reopen(int file, int flags) => OnOwnPath(FileCall.Openat, file, flags | O_NONBLOCK | O_CLOEXEC);

    public static int Create(int folder, EntryName name, uint mode) =>
        At(FileCall.Openat, folder, name.Terminated, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode);

    public static int CreateNameless(int folder, uint mode) =>
        At(FileCall.Openat, folder, ".\0"u8, O_RDWR | O_TMPFILE | O_CLOEXEC, mode);

    public static int MakeFolder(int folder, EntryName name, uint mode) =>
        At(FileCall.Mkdirat, folder, name.Terminated, mode);

    public static int MakeNode(int folder, EntryName name, uint mode) =>
        At(FileCall.Mknodat, folder, name.Terminated, mode);

    public static int Remove(int folder, EntryName name, bool isFolder) =>
        At(FileCall.Unlinkat, folder, name.Terminated, isFolder ? AT_REMOVEDIR : 0);

    public static int MakeSymbolicLink(int folder, EntryName name, ReadOnlySpan<byte> terminatedTarget)
    {
        fixed (byte* text = name.Terminated, target = terminatedTarget)
        {
            return (int)Call(FileCall.Symlinkat, (long)target, folder, (long)text);
        }
    }

    public static int Link(int file, int folder, EntryName name)
    {
        fixed (byte* text = name.Terminated)
        {
            return OnOwnPath(FileCall.Linkat, file, folder, (long)text, AT_SYMLINK_FOLLOW);
        }
    }

    public static int Rename(int folder, EntryName name, int newFolder, EntryName newName, uint flags)
    {
        fixed (byte* text = newName.Terminated)
        {
            return At(FileCall.Renameat2, folder, name.Terminated, newFolder, (long)text, flags);
        }
    }

    public static int ReadLink(int link, Span<byte> target)
    {
        fixed (byte* start = target)
        {
            return At(FileCall.Readlinkat, link, "\0"u8, (long)start, target.Length);
        }
    }

    public static int Status(int folder, EntryName name, out FileStatus status) =>
        Status(folder, name.Terminated, 0, out status);

    public static int Status(int file, out FileStatus status) => Status(file, "\0"u8, AT_EMPTY_PATH, out status);

    /// <summary>Zero if this process may search the folder.</summary>
    public static int TryEnter(int folder) => Status(folder, ".\0"u8, 0, out _);

    public static int Volume(int file, out VolumeStatus status)
    {
        fixed (VolumeStatus* start = &status)
        {
            return (int)Call(FileCall.Fstatfs, file, (long)start);
        }
    }

    public static int SetMode(int file, uint mode) => OnOwnPath(FileCall.Fchmodat, file, mode);

    public static int SetTimes(int file, FileTime accessed, FileTime modified)
    {
        long* times = stackalloc long[] { accessed.Sec, accessed.Nsec, modified.Sec, modified.Nsec };
        return OnOwnPath(FileCall.Utimensat, file, (long)times);
    }

    /// <summary>One of the four calls on extended attributes. Listing takes no name, and removing no value.</summary>
    public static int Xattr(FileCall call, int file, ReadOnlySpan<byte> terminatedName, Span<byte> value, uint flags = 0)
    {
        fixed (byte* path = OwnPath(file, stackalloc byte[OwnPathBytes]), name = terminatedName, start = value)
        {
            return (int)(call == FileCall.Listxattr
                ? Call(call, (long)path, (long)start, value.Length)
                : Call(call, (long)path, (long)name, (long)start, value.Length, flags));
        }
    }

    public static int List(int folder, Span<byte> entries)
    {
        fixed (byte* start = entries)
        {
            return (int)Call(FileCall.Getdents64, folder, (long)start, entries.Length);
        }
    }

    public static int Transfer(FileCall call, int file, ReadOnlySpan<iovec> buffers, long offset, int flags = 0)
    {
        fixed (iovec* first = buffers)
        {
            return (int)Call(call, file, (long)first, buffers.Length, offset, 0, flags);
        }
    }

    public static int Copy(int source, long from, int destination, long to, long length) =>
        (int)Call(FileCall.CopyFileRange, source, (long)&from, destination, (long)&to, length);

    public static long Call(FileCall call, long a, long b = 0, long c = 0, long d = 0, long e = 0, long f = 0)
    {
        long result;
        do
        {
            result = syscall((long)call, a, b, c, d, e, f);
            result = result == -1 ? -Errno.Last : result;
        }
        while (result == -EINTR && call != FileCall.Close);
        return result;
    }

    private static int Status(int folder, ReadOnlySpan<byte> name, int flags, out FileStatus status)
    {
        fixed (FileStatus* start = &status)
        {
            return At(FileCall.Statx, folder, name, flags | AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, FileStatus.Wanted, (long)start);
        }
    }

    private static int At(FileCall call, int folder, ReadOnlySpan<byte> name, long c = 0, long d = 0, long e = 0)
    {
        fixed (byte* text = name)
        {
            return (int)Call(call, folder, (long)text, c, d, e);
        }
    }

    private static int OnOwnPath(FileCall call, int file, long c, long d = 0, long e = 0) =>
        At(call, AT_FDCWD, OwnPath(file, stackalloc byte[OwnPathBytes]), c, d, e);

    // Linux resolves this path to the descriptor's own file and stops there, even if that is a symbolic link.
    private static Span<byte> OwnPath(int file, Span<byte> path)
    {
        ReadOnlySpan<byte> prefix = "/proc/self/fd/"u8;
        prefix.CopyTo(path);
        Utf8Formatter.TryFormat(file, path[prefix.Length..], out int digits);
        path[prefix.Length + digits] = 0;
        return path;
    }

    [LibraryImport("libc", SetLastError = true)]
    private static partial long syscall(long number, long a, long b, long c, long d, long e, long f);
}
