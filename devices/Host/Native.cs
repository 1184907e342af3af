using System.Runtime.InteropServices;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>The calls and constants of the storage path that Tmds.LibC lacks.</summary>
internal static unsafe partial class Native
{
    public const int RWF_NOWAIT = 0x8;
    public const int FALLOC_FL_ZERO_RANGE = 0x10;
    public const int LOCK_SH = 1;
    public const int LOCK_EX = 2;
    public const int LOCK_NB = 4;
    public const int LOCK_UN = 8;
    public const int BLKPBSZGET = 0x127b;
    public const int BLKROGET = 0x125e;
    public const int CLOCK_THREAD_CPUTIME_ID = 3;
    public const uint IOCB_FLAG_RESFD = 1;
    public const uint IORING_REGISTER_IOWQ_MAX_WORKERS = 19;
    public const long TMPFS_MAGIC = 0x01021994;

    private const string Libc = "libc";

    [LibraryImport(Libc, SetLastError = true)]
    public static partial nint preadv2(int fd, iovec* vector, int count, long offset, int flags);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial nint pwritev2(int fd, iovec* vector, int count, long offset, int flags);

    [LibraryImport(Libc, EntryPoint = "flock", SetLastError = true)]
    public static partial int LockWholeFile(int fd, int operation);

    /// <summary>Fills a 120-byte <c>struct statfs</c>, whose first word is the file system's magic number.</summary>
    [LibraryImport(Libc, SetLastError = true)]
    public static partial int fstatfs(int fd, long* status);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial int clock_gettime(int clock, timespec* time);
}
