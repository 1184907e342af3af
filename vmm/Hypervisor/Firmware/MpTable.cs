using MiniVmm.Plans;

namespace MiniVmm.Firmware;

/// <summary>Tells a kernel without ACPI of its CPUs and interrupt lines (MultiProcessor Specification 1.4, chapter 4).</summary>
internal static class MpTable
{
    private const int PointerSize = 16;
    private const int HeaderSize = 44;
    private const byte Revision = 4;
    private const byte ProcessorEntry = 0, BusEntry = 1, IoApicEntry = 2, IoInterruptEntry = 3, LocalInterruptEntry = 4;
    private const byte Vectored = 0, NonMaskable = 1, FromLegacyController = 3;
    private const byte Enabled = 1, BootProcessor = 2;
    private const byte LocalApicVersion = 0x14, IoApicVersion = 0x11;
    private const byte IsaBus = 0, EveryApic = 0xFF;

    /// <summary>The floating pointer followed by the table, to be placed at <see cref="MemoryMap.MpTable"/>.</summary>
    public static byte[] Build(int cpuCount)
    {
        var entries = Entries(cpuCount).Select(entry => entry.ToArray()).ToList();
        byte[] body = [.. entries.SelectMany(entry => entry)];
        TableWriter pointer = new TableWriter()
            .Text("_MP_", 4).U32((uint)MemoryMap.MpTable + PointerSize).U8(1).U8(Revision).ZerosUpTo(PointerSize).ChecksumAt(10);
        TableWriter table = new TableWriter()
            .Text("PCMP", 4).U16(HeaderSize + body.Length).U8(Revision).U8(0).Text("MINIVMM", 8).Text("MINIVMM", 12)
            .U32(0).U16(0).U16(entries.Count).U32(MemoryMap.LocalApic).ZerosUpTo(HeaderSize)
            .Bytes(body).ChecksumAt(7);
        return [.. pointer.ToArray(), .. table.ToArray()];
    }

    private static IEnumerable<TableWriter> Entries(int cpuCount)
    {
        for (int cpu = 0; cpu < cpuCount; cpu++)
        {
            yield return new TableWriter().U8(ProcessorEntry).U8(cpu).U8(LocalApicVersion).U8(cpu == 0 ? Enabled | BootProcessor : Enabled).ZerosUpTo(20);
        }

        int ioApicId = cpuCount;
        yield return new TableWriter().U8(BusEntry).U8(IsaBus).Text("ISA", 6);
        yield return new TableWriter().U8(IoApicEntry).U8(ioApicId).U8(IoApicVersion).U8(Enabled).U32(MemoryMap.IoApic);

        // KVM wires line N to pin N. As ISA lines they are edge-triggered, which is what an irqfd gives.
        for (int line = 0; line < MemoryMap.InterruptLines; line++)
        {
            yield return Interrupt(IoInterruptEntry, Vectored, line, ioApicId, pin: line);
        }

        yield return Interrupt(LocalInterruptEntry, FromLegacyController, line: 0, apicId: 0, pin: 0);
        yield return Interrupt(LocalInterruptEntry, NonMaskable, line: 0, EveryApic, pin: 1);
    }

    private static TableWriter Interrupt(byte entry, byte kind, int line, int apicId, int pin) =>
        new TableWriter().U8(entry).U8(kind).U16(0).U8(IsaBus).U8(line).U8(apicId).U8(pin);
}
