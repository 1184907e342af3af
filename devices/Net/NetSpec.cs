using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Net;

// The network device of virtio 1.2, section 5.1.

internal static class NetFeatures
{
    public const ulong Csum = 1UL << 0;
    public const ulong GuestCsum = 1UL << 1;
    public const ulong Mtu = 1UL << 3;
    public const ulong Mac = 1UL << 5;
    public const ulong MrgRxbuf = 1UL << 15;
}

[Flags]
internal enum NetHeaderFlags : byte
{
    NeedsCsum = 1,
    DataValid = 2,
}

/// <summary>Comes before each frame, in both directions.</summary>
[StructLayout(LayoutKind.Sequential)]
internal record struct NetHeader(NetHeaderFlags Flags, byte GsoType, ushort HdrLen, ushort GsoSize, ushort CsumStart, ushort CsumOffset, ushort NumBuffers)
{
    public const int Size = 12;
}

internal static class NetLimits
{
    /// <summary>No wire lies between the guest and the stack, so a frame holds the largest packet of IPv4, and nothing is cut up.</summary>
    public const ushort Mtu = 65535;

    public const int EthernetHeader = 14;
    public const int LargestFrame = EthernetHeader + Mtu;
    public const ushort QueueSize = 256;

    public static ReadOnlySpan<byte> Mac => [0x52, 0x54, 0x00, 0x12, 0x34, 0x56];
}
