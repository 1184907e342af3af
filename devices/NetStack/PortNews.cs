using System.Runtime.InteropServices;

namespace MiniVmm.Devices.NetStack;

// What the stack and the guest's init tell each other about the published ports: guestkit/include/minivmm_ports.h.

internal static class PortNews
{
    public const ushort EtherType = 0x88B5;
    public const ushort FirstClient = 61000, LastClient = 65534;
    public const int Most = 256;
}

internal enum PortMessageKind : ushort
{
    Report = 1,
    Answer = 2,
    Question = 3,
}

[Flags]
internal enum PortTraits : uint
{
    Udp = 1,
    Served = 2,
    HearsLoopback = 4,
}

[StructLayout(LayoutKind.Sequential)]
internal readonly record struct PortMessage(PortMessageKind Kind, ushort Count, uint Number)
{
    public const int Size = 8;
}

[StructLayout(LayoutKind.Sequential)]
internal readonly record struct PortEntry(ushort Port, ushort ServerPort, uint ServerAddress, PortTraits Traits)
{
    public const int Size = 12;
}
