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
    public const int BLKSSZGET = 0x1268;
    public const int BLKROGET = 0x125e;
    public const int CLOCK_MONOTONIC = 1;
    public const int CLOCK_THREAD_CPUTIME_ID = 3;
    public const uint IOCB_FLAG_RESFD = 1;
    public const uint IORING_REGISTER_IOWQ_MAX_WORKERS = 19;
    public const uint STATX_DIOALIGN = 0x2000;
    public const uint IN_MODIFY = 2;
    public const int RUSAGE_THREAD = 1;
    public const long TMPFS_MAGIC = 0x01021994;
    public const long EXT4_SUPER_MAGIC = 0xEF53;
    public const long XFS_SUPER_MAGIC = 0x58465342;
    public const long BTRFS_SUPER_MAGIC = 0x9123683E;
    public const long F2FS_SUPER_MAGIC = 0xF2F52010;
    public const long OVERLAYFS_SUPER_MAGIC = 0x794C7630;

    private const string Libc = "libc";

    [LibraryImport(Libc, SetLastError = true)]
    public static partial nint preadv2(int fd, iovec* vector, int count, long offset, int flags);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial nint pwritev2(int fd, iovec* vector, int count, long offset, int flags);

    [LibraryImport(Libc, EntryPoint = "flock", SetLastError = true)]
    public static partial int LockWholeFile(int fd, int operation);

    /// <summary>Fills a 120-byte <c>struct statfs</c>, whose words 0, 1 and 4 are the magic number, the block size and the blocks that are free.</summary>
    [LibraryImport(Libc, SetLastError = true)]
    public static partial int fstatfs(int fd, long* status);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial int clock_gettime(int clock, timespec* time);

    [LibraryImport(Libc)]
    public static partial void memcpy(void* destination, void* source, nuint length);

    [LibraryImport(Libc)]
    public static partial int mincore(void* start, nuint length, byte* states);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial int sigaction(int signal, SignalAction* action, SignalAction* previous);

    [LibraryImport(Libc)]
    public static partial int inotify_init1(int flags);

    [LibraryImport(Libc, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int inotify_add_watch(int fd, string path, uint events);

    [LibraryImport(Libc)]
    public static partial int getrusage(int who, ResourceUsage* usage);

    [LibraryImport(Libc, EntryPoint = "statx")]
    public static partial int DirectAlignmentOf(int fd, byte* path, int flags, uint mask, DirectAlignment* status);

    [LibraryImport(Libc, SetLastError = true)]
    public static partial int timerfd_create(int clock, int flags);

    /// <summary>The setting is the period, and then the time to the first expiry.</summary>
    [LibraryImport(Libc, SetLastError = true)]
    public static partial int timerfd_settime(int fd, int flags, timespec* setting, timespec* previous);
}

// Of each of these C structs, only the fields that are used.

[StructLayout(LayoutKind.Explicit, Size = 152)]
internal struct SignalAction
{
    [FieldOffset(0)] public nint Handler;
    [FieldOffset(136)] public int Flags;
}

[StructLayout(LayoutKind.Explicit, Size = 128)]
internal struct SignalInfo
{
    [FieldOffset(8)] public int Code;
    [FieldOffset(16)] public nint Address;
}

[StructLayout(LayoutKind.Explicit, Size = 144)]
internal struct ResourceUsage
{
    [FieldOffset(128)] public long VoluntarySwitches;
}

[StructLayout(LayoutKind.Explicit, Size = 256)]
internal struct DirectAlignment
{
    [FieldOffset(0)] public uint Mask;
    [FieldOffset(152)] public uint Memory;
    [FieldOffset(156)] public uint Offset;
}
