using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Virtio;

// The block device of virtio 1.2, section 5.2.

internal static class BlockSpec
{
    /// <summary>The unit of every position and capacity, whatever the block size.</summary>
    public const int SectorSize = 512;

    public const int SerialLength = 20;
}

internal static class BlockFeatures
{
    public const ulong SizeMax = 1UL << 1;
    public const ulong SegMax = 1UL << 2;
    public const ulong ReadOnly = 1UL << 5;
    public const ulong BlockSize = 1UL << 6;
    public const ulong Flush = 1UL << 9;
    public const ulong Topology = 1UL << 10;
    public const ulong MultiQueue = 1UL << 12;
    public const ulong Discard = 1UL << 13;
    public const ulong WriteZeroes = 1UL << 14;
}

internal enum RequestType : uint
{
    Read = 0,
    Write = 1,
    Flush = 4,
    GetId = 8,
    Discard = 11,
    WriteZeroes = 13,
}

internal enum RequestStatus : byte
{
    Ok = 0,
    IoError = 1,
    Unsupported = 2,
}

/// <summary>How every request begins. Its data follows, and one status byte ends it.</summary>
internal struct RequestHeader
{
    public RequestType Type;
    public uint Reserved;
    public ulong Sector;
}

/// <summary>The data of a discard or write-zeroes request.</summary>
internal struct SectorRange
{
    public const uint Unmap = 1;

    public ulong Sector;
    public uint SectorCount;
    public uint Flags;
}

[StructLayout(LayoutKind.Sequential, Pack = 1, Size = 60)]
internal struct BlockConfig
{
    public ulong Capacity;
    public uint SizeMax;
    public uint SegMax;
    public uint Geometry;
    public uint BlockSize;
    public byte PhysicalBlockExponent;
    public byte AlignmentOffset;
    public ushort MinIoSize;
    public uint OptimalIoSize;
    public byte Writeback;
    public byte Unused;
    public ushort QueueCount;
    public uint MaxDiscardSectors;
    public uint MaxDiscardSegments;
    public uint DiscardSectorAlignment;
    public uint MaxWriteZeroesSectors;
    public uint MaxWriteZeroesSegments;
    public byte WriteZeroesMayUnmap;
}
