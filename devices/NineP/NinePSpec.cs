using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;

namespace MiniVmm.Devices.NineP;

// The parts of 9P2000.L that Linux's client speaks. A message has no padding, and a text follows its length in two bytes.

internal static class NinePSpec
{
    /// <summary>VIRTIO_9P_MOUNT_TAG.</summary>
    public const ulong MountTagFeature = 1;

    public const int MostWalkedNames = 16;
    public const uint NoUser = uint.MaxValue;
    public const uint VolumeType = 0x0102_1997;

    /// <summary>All that <c>stat</c> has.</summary>
    public const ulong BasicAttributes = 0x7FF;

    public const byte LockSuccess = 0;
    public const byte LockTypeUnlocked = 2;

    public static ReadOnlySpan<byte> Version => "9P2000.L"u8;
}

/// <summary>The requests. Each one's reply has the next number.</summary>
internal enum MessageType : byte
{
    Lerror = 6, Statfs = 8, Lopen = 12, Lcreate = 14, Symlink = 16, Mknod = 18,
    Readlink = 22, Getattr = 24, Setattr = 26, Xattrwalk = 30, Xattrcreate = 32,
    Readdir = 40, Fsync = 50, Lock = 52, Getlock = 54,
    Link = 70, Mkdir = 72, Renameat = 74, Unlinkat = 76,
    Version = 100, Attach = 104, Flush = 108, Walk = 110, Read = 116, Write = 118, Clunk = 120,
}

[Flags]
internal enum ChangedFields : uint
{
    Mode = 1 << 0,
    Uid = 1 << 1,
    Gid = 1 << 2,
    Size = 1 << 3,
    Atime = 1 << 4,
    Mtime = 1 << 5,
    Ctime = 1 << 6,
    AtimeSet = 1 << 7,
    MtimeSet = 1 << 8,
}

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct MessageHeader(uint Size, MessageType Type, ushort Tag);

/// <summary>What tells a file from the others. Since 6.4, Linux caches no data of a file whose version is zero.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct Qid(byte Type, uint Version, ulong Path)
{
    private const byte FolderType = 0x80;
    private const byte LinkType = 0x02;

    public static Qid Of(FileType type, ulong inode) => type switch
    {
        FileType.Folder => new Qid(FolderType, 0, inode),
        FileType.Link => new Qid(LinkType, 0, inode),
        _ => new Qid(0, 0, inode),
    };
}

/// <summary>What a read, a write or a listing asks for.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct Extent(long Offset, uint Count);

internal record struct Time(long Seconds, ulong Nanoseconds);

internal record struct Lcreate(int Flags, uint Mode, uint Gid);

internal record struct Mknod(uint Mode, uint Major, uint Minor, uint Gid);

internal record struct Mkdir(uint Mode, uint Gid);

internal record struct Setattr(ChangedFields Valid, uint Mode, uint Uid, uint Gid, long Size, Time Atime, Time Mtime)
{
    public readonly bool Has(ChangedFields anyOf) => (Valid & anyOf) != 0;
}

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct Xattrcreate(ulong Size, uint Flags);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct OpenReply(Qid Qid, uint Iounit);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct GetattrReply(
    ulong Valid, Qid Qid, uint Mode, uint Uid, uint Gid, ulong Nlink, ulong Rdev, long Size, ulong Blksize, ulong Blocks,
    Time Atime, Time Mtime, Time Ctime, Time Btime, ulong Gen, ulong DataVersion);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct StatfsReply(
    uint Type, uint Bsize, ulong Blocks, ulong Bfree, ulong Bavail, ulong Files, ulong Ffree, ulong Fsid, uint Namelen);

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct GetlockReply(byte Type, ulong Start, ulong Length, uint ProcId, ushort ClientIdBytes);

/// <summary>The name follows.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct ListedEntry(Qid Qid, long Offset, byte Type, ushort NameBytes);
