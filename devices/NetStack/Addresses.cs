namespace MiniVmm.Devices.NetStack;

/// <summary>The guest's network, which is the one that QEMU's users know. The guest's init has the same numbers. The highest byte is the first.</summary>
internal static class Addresses
{
    public const uint Network = 0x0A00_0200, Netmask = 0xFFFF_FF00;
    public const uint Gateway = Network + 2, Resolver = Network + 3, Guest = Network + 15;
    public const uint Loopback = 0x7F00_0001;

    public static bool IsLoopback(uint address) => address >> 24 == 127;

    public static bool IsOnLink(uint address) => (address & Netmask) == Network;
}
