using System.Runtime.InteropServices;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The high bits of a mode.</summary>
internal enum FileType : uint
{
    Pipe = 0x1000, CharacterDevice = 0x2000, Folder = 0x4000, BlockDevice = 0x6000,
    Regular = 0x8000, Link = 0xA000, Socket = 0xC000,
    Mask = 0xF000,
}

[StructLayout(LayoutKind.Sequential, Size = 16)]
internal readonly record struct FileTime(long Sec, uint Nsec)
{
    public long Nanoseconds => unchecked((Sec * 1_000_000_000) + Nsec);
}

/// <summary>What tells one of the host's files from every other. Inode numbers alone are soon used again.</summary>
internal readonly record struct FileIdentity(ulong Device, ulong Mount, ulong Inode, long Born, FileType Type)
{
    /// <summary>What stays the same when overlayfs copies the file up.</summary>
    public FileIdentity WithoutBirth => this with { Born = 0 };

    public bool IsDevice => Type is FileType.CharacterDevice or FileType.BlockDevice;
}

/// <summary>What a change to a file's data also changes.</summary>
internal readonly record struct DataStamp(long Size, long Modified);

/// <summary><c>struct statx</c>.</summary>
[StructLayout(LayoutKind.Sequential, Size = 256)]
internal readonly record struct FileStatus(
    uint Mask, uint Blksize, ulong Attributes, uint Nlink, uint Uid, uint Gid,
    ushort Mode, ulong Ino, long Size, ulong Blocks, ulong AttributesMask,
    FileTime Atime, FileTime Btime, FileTime Ctime, FileTime Mtime, uint RdevMajor,
    uint RdevMinor, uint DevMajor, uint DevMinor, ulong MntId)
{
    /// <summary>STATX_BASIC_STATS, STATX_BTIME and STATX_MNT_ID. What a host lacks reads as zero.</summary>
    public const uint Wanted = 0x1FFF;

    public FileType Type => (FileType)Mode & FileType.Mask;

    public ulong Device => ((ulong)DevMajor << 32) | DevMinor;

    // On overlayfs a folder is born again when it is first written to, and must stay the same folder.
    public FileIdentity Identity => new(Device, MntId, Ino, Type == FileType.Regular ? Btime.Nanoseconds : 0, Type);

    public DataStamp Stamp => new(Size, Mtime.Nanoseconds);

    /// <summary>The same numbers, as those of a folder that anyone may look into.</summary>
    public FileStatus AsFolder() => this with { Mode = (ushort)((uint)FileType.Folder | 0b101_101_101) };
}

/// <summary><c>struct statfs</c>.</summary>
[StructLayout(LayoutKind.Sequential, Size = 120)]
internal readonly record struct VolumeStatus(
    long Type, long Bsize, ulong Blocks, ulong Bfree, ulong Bavail,
    ulong Files, ulong Ffree, long Fsid, long Namelen, long Frsize)
{
    public const long OverlayType = 0x794C_7630;

    public bool IsOverlay => Type == OverlayType;
}
