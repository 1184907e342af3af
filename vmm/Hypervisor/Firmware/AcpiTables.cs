using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Virtio;
using MiniVmm.Plans;

namespace MiniVmm.Firmware;

/// <summary>
/// Tells a distribution kernel of its CPUs, its devices and how to power off (ACPI 6.5, section 5.2).
/// The machine is "hardware-reduced", so Linux looks for no ACPI timer, event registers or legacy interrupt controller.
/// </summary>
internal static class AcpiTables
{
    private const string Maker = "MINIVM";
    private const int HeaderSize = 36;
    private const int RootPointerRoom = 48;

    /// <summary>The root pointer followed by every table, to be placed at <see cref="MemoryMap.AcpiTables"/>.</summary>
    public static byte[] Build(Blueprint machine)
    {
        var tables = new List<byte>();
        ulong Place(byte[] table)
        {
            ulong address = MemoryMap.AcpiTables + RootPointerRoom + (ulong)tables.Count;
            tables.AddRange([.. table, .. new byte[-table.Length & 15]]);
            return address;
        }

        ulong fadt = Place(Fadt(Place(Dsdt(machine)), hasMsi: machine.Plan.OnPci));
        ulong madt = Place(Madt(machine.Plan.CpuCount));
        ulong xsdt = Place(Table("XSDT", revision: 1, new TableWriter().U64(fadt).U64(madt)));
        return [.. RootPointer(xsdt), .. tables];
    }

    private static byte[] RootPointer(ulong xsdt) => new TableWriter()
        .Text("RSD PTR", 8).U8(0).Text(Maker, 6).U8(2).U32(0).ChecksumAt(8)
        .U32(36).U64(xsdt).ZerosUpTo(36).ChecksumAt(32)
        .ZerosUpTo(RootPointerRoom).ToArray();

    private static byte[] Dsdt(Blueprint machine)
    {
        VirtioSlot[] slots = machine.MmioSlots;
        byte[] Interrupt(VirtioSlot slot) => Aml.EdgeInterrupt(slot.Interrupt, isShared: slots.Count(other => other.Interrupt == slot.Interrupt) > 1);
        byte[][] devices =
        [
            Aml.Device("COM1", "PNP0501", 0, Aml.Ports(Uart.FirstPort, Uart.PortCount), Aml.EdgeInterrupt(MemoryMap.UartInterrupt)),
            Aml.Device("RTC_", "PNP0B00", 0, Aml.Ports(Rtc.IndexPort, 2)),
            .. slots.Select((slot, index) =>
                Aml.Device($"VR{index:X2}", "LNRO0005", index, Aml.Memory(slot.Registers, MmioTransport.WindowSize), Interrupt(slot))),
            .. AddOnDevices.Of(machine.Plan),
        ];
        byte[] softOff = Aml.Name("_S5_", Aml.Package(Aml.Byte(PowerControl.SoftOffSleepType), Aml.Byte(0)));
        return Table("DSDT", revision: 2, new TableWriter().Bytes(softOff).Bytes(Aml.Scope(@"\_SB_", devices)));
    }

    private static byte[] Fadt(ulong dsdt, bool hasMsi)
    {
        const int CenturyField = 108, DsdtField = 140, SleepControlField = 244;
        const int NoVga = 1 << 2, NoMsi = 1 << 3;
        const uint NoPowerButton = 1 << 4, NoSleepButton = 1 << 5, HasResetRegister = 1 << 10, HardwareReduced = 1 << 20;
        return Table("FACP", revision: 6, new TableWriter()
            .ZerosUpTo(CenturyField - HeaderSize).U8(Rtc.CenturyRegister).U16(NoVga | (hasMsi ? 0 : NoMsi)).U8(0)
            .U32(NoPowerButton | NoSleepButton | HasResetRegister | HardwareReduced)
            .Bytes(BytePort(PowerControl.KeyboardPort)).U8(PowerControl.KeyboardResetCommand)
            .ZerosUpTo(DsdtField - HeaderSize).U64(dsdt)
            .ZerosUpTo(SleepControlField - HeaderSize).Bytes(BytePort(PowerControl.SleepPort)).Bytes(BytePort(PowerControl.SleepPort))
            .Text("MiniVmm", 8));
    }

    private static byte[] Madt(int cpuCount)
    {
        const byte LocalApicEntry = 0, IoApicEntry = 1;
        const uint Enabled = 1;
        TableWriter body = new TableWriter().U32(MemoryMap.LocalApic).U32(0);
        for (int cpu = 0; cpu < cpuCount; cpu++)
        {
            body.U8(LocalApicEntry).U8(8).U8(cpu).U8(cpu).U32(Enabled);
        }

        return Table("APIC", revision: 5, body.U8(IoApicEntry).U8(12).U16(0).U32(MemoryMap.IoApic).U32(0));
    }

    /// <summary>A Generic Address Structure for one byte of port space.</summary>
    private static byte[] BytePort(ushort port)
    {
        const byte PortSpace = 1, ByteAccess = 1;
        return new TableWriter().U8(PortSpace).U8(8).U8(0).U8(ByteAccess).U64(port).ToArray();
    }

    private static byte[] Table(string signature, byte revision, TableWriter contents)
    {
        byte[] body = contents.ToArray();
        return new TableWriter()
            .Text(signature, 4).U32((uint)(HeaderSize + body.Length)).U8(revision).U8(0)
            .Text(Maker, 6).Text("MINIVMM", 8).U32(1).Text("MVMM", 4).U32(1)
            .Bytes(body).ChecksumAt(9).ToArray();
    }
}
