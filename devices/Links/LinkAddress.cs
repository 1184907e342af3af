using System.Buffers.Binary;

namespace MiniVmm.Devices.Links;

/// <summary>
/// A place on a link: 10.77.SUBNET.SEAT. A card's hardware address is 02:4d and these four bytes, from which the
/// guest's init reads its own. See <c>guestkit/init/boot/links.c</c>.
/// </summary>
internal readonly record struct LinkAddress(byte Subnet, byte Seat)
{
    /// <summary>Each guest's own port answers there for the names.</summary>
    public const byte ResolverSeat = 1;

    public const byte FirstSeat = 2;
    public const byte LastSeat = 254;

    private const uint Network = 0x0A4D_0000;

    /// <summary>The highest byte is the first.</summary>
    public uint Number => Network | ((uint)Subnet << 8) | Seat;

    private static ReadOnlySpan<byte> MacPrefix => [0x02, 0x4D, 0x0A, 0x4D];

    /// <summary>Null for a broadcast, and for any address that MiniVmm has not given to a card on that subnet.</summary>
    public static byte? SeatOf(ReadOnlySpan<byte> mac, byte subnet) =>
        mac.StartsWith(MacPrefix) && mac[MacPrefix.Length] == subnet ? mac[MacPrefix.Length + 1] : null;

    public void WriteMac(Span<byte> mac)
    {
        MacPrefix.CopyTo(mac);
        BinaryPrimitives.WriteUInt16BigEndian(mac[MacPrefix.Length..], (ushort)Number);
    }

    public override string ToString() => $"10.77.{Subnet}.{Seat}";
}
