using System.Runtime.InteropServices;

namespace MiniVmm.Devices.FileSystem;

// The parts of linux/fuse.h that a share speaks. Virtio 1.2, section 5.11, carries them unchanged.

internal static class FuseSpec
{
    public const uint KernelVersion = 7;
    public const uint KernelMinorVersion = 38;
    public const ulong RootId = 1;
    public const uint FsyncFdatasync = 1;
    public const uint WriteCache = 1;
    public const uint OpenKillSuidgid = 1;
}

internal enum Opcode : uint
{
    Lookup = 1, Forget = 2, Getattr = 3, Setattr = 4, Readlink = 5,
    Symlink = 6, Mknod = 8, Mkdir = 9, Unlink = 10, Rmdir = 11,
    Rename = 12, Link = 13, Open = 14, Read = 15, Write = 16, Statfs = 17, Release = 18, Fsync = 20,
    Setxattr = 21, Getxattr = 22, Listxattr = 23, Removexattr = 24, Flush = 25, Init = 26,
    Opendir = 27, Readdir = 28, Releasedir = 29, Fsyncdir = 30,
    Create = 35, Destroy = 38, BatchForget = 42, Fallocate = 43,
    Readdirplus = 44, Rename2 = 45, Lseek = 46, CopyFileRange = 47,
    Syncfs = 50, Tmpfile = 51,
}

[Flags]
internal enum InitFlags : uint
{
    AsyncRead = 1 << 0,
    AtomicOTrunc = 1 << 3,
    BigWrites = 1 << 5,
    DontMask = 1 << 6,
    AutoInvalData = 1 << 12,
    DoReaddirplus = 1 << 13,
    AsyncDio = 1 << 15,
    ParallelDirops = 1 << 18,
    MaxPages = 1 << 22,
    CacheSymlinks = 1 << 23,
    HandleKillprivV2 = 1 << 28,
}

[Flags]
internal enum SetattrFields : uint
{
    Mode = 1 << 0,
    Uid = 1 << 1,
    Gid = 1 << 2,
    Size = 1 << 3,
    Atime = 1 << 4,
    Mtime = 1 << 5,
    AtimeNow = 1 << 7,
    MtimeNow = 1 << 8,
    KillSuidgid = 1 << 11,
}

[Flags]
internal enum OpenReplyFlags : uint
{
    KeepCache = 1 << 1,
    Noflush = 1 << 5,
}

internal record struct InHeader(
    uint Len, Opcode Opcode, ulong Unique, ulong Nodeid, uint Uid, uint Gid, uint Pid, uint Padding);

internal record struct OutHeader(uint Len, int Error, ulong Unique);

/// <summary>Its first fields, which every version has.</summary>
internal record struct InitIn(uint Major, uint Minor, uint MaxReadahead, InitFlags Flags);

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal record struct InitOut(
    uint Major, uint Minor, uint MaxReadahead, InitFlags Flags, ushort MaxBackground,
    ushort CongestionThreshold, uint MaxWrite, uint TimeGran, ushort MaxPages);

internal record struct Attr(
    ulong Ino, long Size, ulong Blocks, long Atime, long Mtime,
    long Ctime, uint Atimensec, uint Mtimensec, uint Ctimensec,
    uint Mode, uint Nlink, uint Uid, uint Gid, uint Rdev, uint Blksize, uint Flags);

internal record struct EntryOut(
    ulong Nodeid, ulong Generation, ulong EntryValid, ulong AttrValid, uint EntryValidNsec, uint AttrValidNsec, Attr Attr);

internal record struct AttrOut(ulong AttrValid, uint AttrValidNsec, uint Dummy, Attr Attr);

internal record struct SetattrIn(
    SetattrFields Valid, uint Padding, ulong Fh, long Size, ulong LockOwner, long Atime, long Mtime, long Ctime,
    uint Atimensec, uint Mtimensec, uint Ctimensec, uint Mode, uint Unused4, uint Uid, uint Gid, uint Unused5)
{
    public readonly bool Has(SetattrFields anyOf) => (Valid & anyOf) != 0;
}

internal record struct ForgetOne(ulong Nodeid, ulong Nlookup);

internal record struct BatchForgetIn(uint Count, uint Dummy);

internal record struct MknodIn(uint Mode, uint Rdev, uint Umask, uint Padding);

internal record struct MkdirIn(uint Mode, uint Umask);

internal record struct Rename2In(ulong Newdir, uint Flags, uint Padding);

internal record struct OpenIn(int Flags, uint OpenFlags);

internal record struct CreateIn(int Flags, uint Mode, uint Umask, uint OpenFlags);

internal record struct OpenOut(ulong Fh, OpenReplyFlags OpenFlags, uint Padding);

internal record struct ReadIn(
    ulong Fh, long Offset, uint Size, uint ReadFlags, ulong LockOwner, int Flags, uint Padding);

internal record struct WriteIn(
    ulong Fh, long Offset, uint Size, uint WriteFlags, ulong LockOwner, int Flags, uint Padding);

internal record struct WriteOut(uint Size, uint Padding);

internal record struct FsyncIn(ulong Fh, uint FsyncFlags, uint Padding);

internal record struct FallocateIn(ulong Fh, long Offset, long Length, uint Mode, uint Padding);

internal record struct LseekIn(ulong Fh, long Offset, uint Whence, uint Padding);

internal record struct CopyFileRangeIn(
    ulong FhIn, long OffIn, ulong NodeidOut, ulong FhOut, long OffOut, ulong Len, ulong Flags);

/// <summary>Its first fields, which are all that is sent unless more is agreed.</summary>
internal record struct SetxattrIn(uint Size, uint Flags);

/// <summary>Both <c>fuse_getxattr_in</c> and <c>fuse_getxattr_out</c>.</summary>
internal record struct XattrSize(uint Size, uint Padding);

[StructLayout(LayoutKind.Sequential, Size = 80)]
internal record struct Kstatfs(
    ulong Blocks, ulong Bfree, ulong Bavail, ulong Files, ulong Ffree, uint Bsize, uint Namelen, uint Frsize);

/// <summary>The name follows, padded to eight bytes.</summary>
internal record struct Dirent(ulong Ino, long Off, uint Namelen, uint Type);
