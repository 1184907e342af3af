using MiniVmm.Devices.Legacy;
using MiniVmm.Plans;

namespace MiniVmm.Firmware;

/// <summary>The ACPI entries of the hardware that only some machines have.</summary>
internal static class AddOnDevices
{
    private const byte DwordSpaceTag = 0x87, WordSpaceTag = 0x88;
    private const byte MemorySpace = 0, BusNumberSpace = 2;
    private const byte FixedAtBothEnds = 0x0C, Writable = 1;

    public static IEnumerable<byte[]> Of(MachinePlan plan)
    {
        if (plan.OnPci)
        {
            ulong end = MemoryMap.SharedRegions + (MachineLimits.Devices * MemoryMap.SharedRegionRoom);
            yield return Aml.Device("PCI0", "PNP0A03", 0, OnlyBusZero(), MemoryWindow((uint)MemoryMap.VirtioRegisters, (uint)end));
        }

        if (plan.HasSerialChannel)
        {
            byte[] ports = Aml.Ports(SerialChannel.FirstPort, Uart.PortCount);
            yield return Aml.Device("COM2", "PNP0501", 1, ports, Aml.EdgeInterrupt(MemoryMap.SerialChannelInterrupt));
        }
    }

    // Each ends in its granularity, its first and last value, its translation and its length (ACPI 6.5, section 6.4.3.5).
    private static byte[] OnlyBusZero() => new TableWriter()
        .U8(WordSpaceTag).U16(13).U8(BusNumberSpace).U8(FixedAtBothEnds).U8(0)
        .U16(0).U16(0).U16(0).U16(0).U16(1).ToArray();

    private static byte[] MemoryWindow(uint start, uint end) => new TableWriter()
        .U8(DwordSpaceTag).U16(23).U8(MemorySpace).U8(FixedAtBothEnds).U8(Writable)
        .U32(0).U32(start).U32(end - 1).U32(0).U32(end - start).ToArray();
}
