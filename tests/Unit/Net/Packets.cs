using System.Buffers.Binary;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;

namespace MiniVmm.UnitTests.Net;

/// <summary>Frames as a guest would send them, with checksums that the stack accepts.</summary>
internal static class Packets
{
    public const byte Tcp = 6, Udp = 17, Syn = 2;

    private static readonly byte[] Mac = [0x52, 0x54, 0, 0x12, 0x34, 0x56];

    public static byte[] Announcement => [.. Ethernet(0x0806), 0, 1, 8, 0, 6, 4, 0, 1, .. Mac, .. Word(Addresses.Guest), .. new byte[6], .. Word(Addresses.Guest)];

    public static byte[] Segment(uint to, int fromPort, int toPort, byte flags) =>
        Summed(Tcp, to, [.. Half(fromPort), .. Half(toPort), .. new byte[8], 0x50, flags, 0xFF, 0xFF, 0, 0, 0, 0], field: 16);

    public static byte[] Datagram(uint to, int fromPort, int toPort, params byte[] data) =>
        Summed(Udp, to, [.. Half(fromPort), .. Half(toPort), .. Half(8 + data.Length), 0, 0, .. data], field: 6);

    public static byte[] Ip(byte protocol, uint to, byte[] payload, int fragment = 0, int optionWords = 0)
    {
        byte[] header =
        [
            (byte)(0x45 + optionWords), 0, .. Half(20 + (4 * optionWords) + payload.Length), 0, 1, .. Half(fragment), 64, protocol, 0, 0,
            .. Word(Addresses.Guest), .. Word(to), .. new byte[4 * optionWords],
        ];
        Checksum.Store(header, 10);
        return [.. Ethernet(0x0800), .. header, .. payload];
    }

    public static byte[] OnLink(byte[] frame) => [.. BitConverter.GetBytes((long)frame.Length), .. frame];

    public static byte[] Ethernet(int type) => [0x52, 0x55, 10, 0, 2, 2, .. Mac, .. Half(type)];

    private static byte[] Summed(byte protocol, uint to, byte[] payload, int field)
    {
        byte[] covered = [.. Word(Addresses.Guest), .. Word(to), 0, protocol, .. Half(payload.Length), .. payload];
        Checksum.Store(covered, 12 + field);
        return covered[12..];
    }

    private static byte[] Half(int value) => [(byte)(value >> 8), (byte)value];

    private static byte[] Word(uint value) => BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(value));
}
