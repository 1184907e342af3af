using MiniVmm.Devices.Virtio;

namespace MiniVmm.Plans;

/// <summary>Every fixed guest-physical address and interrupt line.</summary>
internal static class MemoryMap
{
    // What the loader leaves for the kernel, which takes the memory back once it has read it.
    public const ulong WarmResetFlag = 0x472;
    public const ulong Gdt = 0x500;
    public const ulong ZeroPage = 0x7000;
    public const ulong StackTop = 0x9000;
    public const ulong PageTables = 0x9000;
    public const ulong CommandLine = 0x2_0000;
    public const int CommandLineRoom = 0x1_0000;

    // Where a PC has its video memory and BIOS. Linux searches it for the tables.
    public const ulong FirmwareStart = 0xA_0000;
    public const ulong AcpiTables = 0xE_0000;
    public const ulong MpTable = 0xF_0000;
    public const ulong ResetVector = 0xF_FFF0;
    public const ulong FirmwareEnd = 0x10_0000;

    // The 32-bit hole holds the devices. RAM that does not fit below it goes on above it.
    public const ulong HoleStart = 0xC000_0000;
    public const ulong VirtioRegisters = 0xD000_0000;
    public const ulong PciRegisters = 0xD010_0000;
    public const ulong SharedRegions = 0xE000_0000;
    public const ulong SharedRegionRoom = 4 << 20;
    public const uint IoApic = 0xFEC0_0000;
    public const uint LocalApic = 0xFEE0_0000;
    public const uint TaskStatePages = 0xFFFB_D000;
    public const ulong HoleEnd = 0x1_0000_0000;

    public const int InterruptLines = 24;
    public const uint SerialChannelInterrupt = 3;
    public const uint UartInterrupt = 4;
    public const uint FirstVirtioInterrupt = 5;

    /// <summary>Never raised, but a kernel without ACPI claims it all the same.</summary>
    public const uint RtcInterrupt = 8;

    /// <summary>The start and size of each stretch of RAM.</summary>
    public static (ulong Start, ulong Size)[] Ram(long bytes) =>
        (ulong)bytes <= HoleStart ? [(0, (ulong)bytes)] : [(0, HoleStart), (HoleEnd, (ulong)bytes - HoleStart)];
}

/// <summary>Where one virtio device appears. Linux names disks in the order of their slots.</summary>
internal readonly record struct VirtioSlot(ulong Registers, uint Interrupt, ulong SharedRegion)
{
    /// <summary>The lines from the first to the I/O APIC's last, less the RTC's.</summary>
    public const int Lines = MemoryMap.InterruptLines - (int)MemoryMap.FirstVirtioInterrupt - 1;

    /// <summary>
    /// Once the lines run out they are dealt again from the last, so that the disks are the last to share one.
    /// Linux asks each device on a line whether it rang, which costs an exit.
    /// </summary>
    public static VirtioSlot At(int index)
    {
        uint line = MemoryMap.FirstVirtioInterrupt + (uint)(index < Lines ? index : (2 * Lines) - 1 - index);
        return new VirtioSlot(
            MemoryMap.VirtioRegisters + ((ulong)index * MmioTransport.WindowSize),
            line < MemoryMap.RtcInterrupt ? line : line + 1,
            MemoryMap.SharedRegions + ((ulong)index * MemoryMap.SharedRegionRoom));
    }
}
