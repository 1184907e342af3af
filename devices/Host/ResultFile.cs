using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>
/// A file that MiniVmm writes for its user. It is a draft under another name until <see cref="Commit"/>, so a failure
/// leaves an earlier file as it was. Every failure is an <see cref="IOException"/> that names the file.
/// </summary>
internal sealed unsafe partial class ResultFile : Stream
{
    public const int UsualMode = 0b110_110_110;

    private const string Libc = "libc";
    private const int MaxLinks = 40, PermissionBits = 0b111_111_111, KeepSize = 1;

    private readonly string _name;
    private readonly Descriptor _file;

    /// <summary>Where the draft goes. Null for a pipe or a device, and once it has gone there.</summary>
    private string? _target;

    /// <summary>Null where the target's folder takes no new name, so that the draft is only in memory.</summary>
    private string? _draft;

    private bool _hasFailed;

    private ResultFile(string name, Descriptor file, string? target = null, string? draft = null)
    {
        FileSizeSignal.Ignore();
        _name = name;
        _file = file;
        _target = target;
        _draft = draft;
    }

    /// <summary>It is a pipe, a device or a standard stream, which takes bytes in order and as they come.</summary>
    public bool IsStream { get; private init; }

    /// <summary>
    /// For a file that is watched as it grows. It is committed by the first write that succeeds,
    /// or by disposal if nothing was written.
    /// </summary>
    public bool IsLog { get; private init; }

    public override bool CanRead => false;

    public override bool CanSeek => false;

    public override bool CanWrite => true;

    public override long Length => _file.Status().st_size;

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    /// <summary>
    /// For a path that the user gave in full. It may be a link, a pipe or a device, and an earlier file's mode is kept.
    /// </summary>
    public static ResultFile AtUsersPath(string path, int newMode = UsualMode, bool isLog = false)
    {
        string target = FollowLinks(path);
        stat? earlier = HostFiles.Status(target, followLink: false);
        if (earlier is not { } status)
        {
            return Draft(path, target, newMode, isLog) ?? throw Failure(path, Errno.Last);
        }

        if (!S_ISREG(status.st_mode))
        {
            return new ResultFile(path, OpenStream(target) ?? throw Failure(path, Errno.Last)) { IsStream = true };
        }

        // An empty log has nothing to lose, and somebody may have it open already.
        if (isLog && (long)status.st_size == 0)
        {
            return new ResultFile(path, Descriptor.TryOpen(target, O_WRONLY | O_APPEND) ?? throw Failure(path, Errno.Last));
        }

        ushort mode = (ushort)(status.st_mode & PermissionBits);
        if (Draft(path, target, mode, isLog) is { } draft)
        {
            _ = fchmod(draft._file.Number, mode);
            return draft;
        }

        return RefusesNames(Errno.Last)
            ? new ResultFile(path, Descriptor.MemoryFile("draft", 0), target) { IsLog = isLog }
            : throw Failure(path, Errno.Last);
    }

    /// <summary>
    /// For a name that MiniVmm or the guest chose, in a folder of the user's. A link of that name is replaced, and
    /// never followed.
    /// </summary>
    public static ResultFile InFolder(string path, int mode = UsualMode, bool isLog = false) =>
        Draft(path, HostFiles.FullPath(path), mode, isLog) ?? throw Failure(path, Errno.Last);

    /// <summary>
    /// Replaces a name with whatever <paramref name="make"/> puts at the path that it is given, such as a link.
    /// </summary>
    public static void Replace(string path, Action<string> make)
    {
        string draft = DraftBeside(path);
        try
        {
            make(draft);
            if (Rename(Descriptor.CString(draft), Descriptor.CString(path)) < 0)
            {
                throw Failure(path, Errno.Last);
            }
        }
        catch (IOException error) when (error.Message.Contains(draft, StringComparison.Ordinal))
        {
            throw new IOException(error.Message.Replace(draft, path, StringComparison.Ordinal), error);
        }
        finally
        {
            _ = Unlink(Descriptor.CString(draft));
        }
    }

    /// <summary>Writes all that is left of it, and commits it.</summary>
    public void Finish(ReadOnlySpan<byte> rest)
    {
        Write(rest);
        Commit();
    }

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        Check(_file.WriteAll(buffer));
        if (IsLog && !buffer.IsEmpty)
        {
            TakeName();
        }
    }

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    /// <summary>Leaves a hole before it. Not for a stream.</summary>
    public void WriteAt(long offset, ReadOnlySpan<byte> buffer)
    {
        CheckResult(lseek(_file.Number, offset, SEEK_SET));
        Write(buffer);
    }

    public override void SetLength(long value) => CheckResult(ftruncate(_file.Number, value));

    public void SetModeAndTime(UnixFileMode mode, long seconds, uint nanoseconds)
    {
        var time = new timespec { tv_sec = seconds, tv_nsec = (int)nanoseconds };
        timespec* times = stackalloc[] { time, time };
        Flush();
        CheckResult(SetTimes(_file.Number, times));
        CheckResult(fchmod(_file.Number, (ushort)mode));
    }

    /// <summary>Lends the file out, to be read back.</summary>
    public SafeFileHandle Borrow() => new(_file.Number, ownsHandle: false);

    /// <summary>A network file system reports its errors only when a descriptor is closed.</summary>
    public override void Flush()
    {
        if (!IsStream && fcntl(_file.Number, F_DUPFD_CLOEXEC, 0) is >= 0 and int twin)
        {
            CheckResult(close(twin));
        }
    }

    /// <summary>Says that the file is whole, and gives it its name.</summary>
    public void Commit()
    {
        Flush();
        TakeName();
    }

    public override int Read(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    protected override void Dispose(bool disposing)
    {
        if (_draft is not null)
        {
            bool isKept = IsLog && !_hasFailed && Rename(Descriptor.CString(_draft), Descriptor.CString(_target!)) == 0;
            if (!isKept)
            {
                _ = Unlink(Descriptor.CString(_draft));
            }
        }

        _draft = _target = null;
        _file.Dispose();
        base.Dispose(disposing);
    }

    private static IOException Failure(string name, int error) => new($"Cannot write '{name}': {Errno.Describe(error)}.", error);

    /// <summary>A folder may be closed to us, or the name be a mount point, while the file itself can be written.</summary>
    private static bool RefusesNames(int error) => error == EACCES || error == EPERM || error == EROFS || error == EBUSY;

    private static string DraftBeside(string path) => Path.Join(Path.GetDirectoryName(path), $".minivmm-{Guid.NewGuid():N}");

    private static ResultFile? Draft(string name, string target, int mode, bool isLog)
    {
        // A new log has nothing to replace, and somebody may be waiting for it to appear.
        if (isLog && Descriptor.TryOpen(target, O_RDWR | O_CREAT | O_EXCL, (ushort)mode) is { } log)
        {
            return new ResultFile(name, log) { IsLog = true };
        }

        string draft = DraftBeside(target);
        return Descriptor.TryOpen(draft, O_RDWR | O_CREAT | O_EXCL, (ushort)mode) is { } file
            ? new ResultFile(name, file, target, draft) { IsLog = isLog }
            : null;
    }

    /// <summary>
    /// It stops at a link in /proc, where /dev/stdout leads: that stands for a descriptor, and not for a name.
    /// </summary>
    private static string FollowLinks(string path)
    {
        string target = Path.Combine(HostFiles.FullPath("."), path);
        for (int links = 0; links < MaxLinks && HostFiles.Is(S_IFLNK, target, followLink: false); links++)
        {
            string folder = RealPath.Of(Path.GetDirectoryName(target)!);
            if (folder.StartsWith("/proc/", StringComparison.Ordinal))
            {
                return Path.Join(folder, Path.GetFileName(target));
            }

            target = Path.Combine(Path.GetDirectoryName(target)!, HostFiles.ReadLink(target));
        }

        return target;
    }

    /// <summary>
    /// A standard stream is not opened again: a socket cannot be, and a file would get a position of its own.
    /// </summary>
    private static Descriptor? OpenStream(string path)
    {
        foreach (int stream in new[] { STDOUT_FILENO, STDERR_FILENO })
        {
            if (path == $"/proc/{Environment.ProcessId}/fd/{stream}" && fcntl(stream, F_DUPFD_CLOEXEC, 0) is >= 0 and int twin)
            {
                return new Descriptor(twin);
            }
        }

        return Descriptor.TryOpen(path, O_WRONLY | O_APPEND | O_NOCTTY);
    }

    [LibraryImport(Libc, EntryPoint = "rename", SetLastError = true)]
    private static partial int Rename(byte[] from, byte[] to);

    [LibraryImport(Libc, EntryPoint = "unlink")]
    private static partial int Unlink(byte[] path);

    [LibraryImport(Libc, EntryPoint = "futimens", SetLastError = true)]
    private static partial int SetTimes(int file, timespec* times);

    private void TakeName()
    {
        if (_target is null)
        {
            return;
        }

        if (_draft is null)
        {
            WriteOverTarget();
        }
        else if (Rename(Descriptor.CString(_draft), Descriptor.CString(_target)) < 0)
        {
            Check(RefusesNames(Errno.Last) ? 0 : Errno.Last);
            WriteOverTarget();
            _ = Unlink(Descriptor.CString(_draft));
        }

        _draft = _target = null;
    }

    /// <summary>The room is claimed before the first byte changes. Later writes go to the target too.</summary>
    private void WriteOverTarget()
    {
        using Descriptor target = Descriptor.TryOpen(_target!, O_WRONLY | O_NOFOLLOW) ?? throw Failure(_name, Errno.Last);
        long length = Length;
        if (length > 0 && fallocate(target.Number, KeepSize, 0, length) < 0 && Errno.Last != EOPNOTSUPP)
        {
            Check(Errno.Last);
        }

        byte[] chunk = new byte[64 << 10];
        CheckResult(lseek(_file.Number, 0, SEEK_SET));
        for (int count; (count = _file.Read(chunk)) != 0;)
        {
            Check(count < 0 ? -count : target.WriteAll(chunk.AsSpan(0, count)));
        }

        CheckResult(ftruncate(target.Number, length));
        CheckResult(dup3(target.Number, _file.Number, O_CLOEXEC));
        Flush();
    }

    private void CheckResult(long result) => Check(result < 0 ? Errno.Last : 0);

    private void Check(int error)
    {
        if (error != 0)
        {
            _hasFailed = true;
            throw Failure(_name, error);
        }
    }
}
