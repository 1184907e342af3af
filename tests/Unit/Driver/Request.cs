using System.Runtime.InteropServices;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Driver;

/// <summary>A block request, and how it is spread over descriptors.</summary>
/// <param name="Type">In the header.</param>
/// <param name="Sector">In the header.</param>
/// <param name="Data">What follows the header.</param>
/// <param name="Room">How many bytes the device may write before the status.</param>
internal sealed record Request(RequestType Type, ulong Sector, byte[] Data, int Room)
{
    public const int HeaderLength = 16;

    /// <summary>
    /// Where a new descriptor begins, counting through header, data and status. A repeated position makes an empty one.
    /// One always begins at the first writable byte. By default, each of the three parts has its own.
    /// </summary>
    public int[]? Cuts { get; init; }

    /// <summary>How many descriptors stay in the ring before an indirect table takes the rest. Null uses no table.</summary>
    public int? IndirectAfter { get; init; }

    /// <summary>How far each buffer starts past a sector boundary.</summary>
    public int Skew { get; init; }

    public int Length => HeaderLength + Data.Length + Room + 1;

    public static Request Flush { get; } = new(RequestType.Flush, 0, [], 0);

    public static Request GetId { get; } = new(RequestType.GetId, 0, [], BlockSpec.SerialLength);

    public static Request Read(ulong sector, int length) => new(RequestType.Read, sector, [], length);

    public static Request Write(ulong sector, byte[] data) => new(RequestType.Write, sector, data, 0);

    public static Request Discard(ulong sector, uint sectors, uint flags = 0) => Range(RequestType.Discard, sector, sectors, flags);

    public static Request WriteZeroes(ulong sector, uint sectors, uint flags = 0) => Range(RequestType.WriteZeroes, sector, sectors, flags);

    /// <summary>Bytes that differ for each seed, and in which a shift shows.</summary>
    public static byte[] Pattern(int length, int seed = 1)
    {
        byte[] bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }

    public byte[] ReadableBytes() => [.. Bytes(new RequestHeader { Type = Type, Sector = Sector }), .. Data];

    private static Request Range(RequestType type, ulong sector, uint sectors, uint flags) =>
        new(type, 0, Bytes(new SectorRange { Sector = sector, SectorCount = sectors, Flags = flags }), 0);

    private static byte[] Bytes<T>(T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();
}

/// <summary>What the guest finds after a request: its status, its data buffers, and the length in the used ring.</summary>
internal sealed record Reply(RequestStatus Status, byte[] Data, uint UsedLength);
