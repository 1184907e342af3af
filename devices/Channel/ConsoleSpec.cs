namespace MiniVmm.Devices.Channel;

// The console device of virtio 1.2, section 5.3.

internal static class ConsoleFeatureBits
{
    public const int Multiport = 1;
}

internal enum ConsoleEvent : ushort
{
    DeviceReady = 0,
    PortAdd = 1,
    PortReady = 3,
    PortOpen = 6,
    PortName = 7,
}

internal record struct ConsoleConfig(ushort Cols, ushort Rows, uint MaxNrPorts, uint EmergWr);

internal record struct ConsoleControl(uint Id, ConsoleEvent Event, ushort Value);
