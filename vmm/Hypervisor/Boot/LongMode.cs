using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Boot;

/// <summary>The state in which Linux's 64-bit entry point expects the boot CPU: paging on, flat segments, the zero page's address in RSI.</summary>
internal static class LongMode
{
    private const int EntriesPerTable = 512;
    private const ulong TableSize = 4096;
    private const ulong ProtectedMode = 1, ExtensionType = 1 << 4, Paging = 1UL << 31;
    private const ulong PhysicalAddressExtension = 1 << 5;
    private const ulong LongModeEnabled = 1 << 8, LongModeActive = 1 << 10;

    /// <summary>The boot protocol puts flat 64-bit code at selector 0x10, and flat data at 0x18.</summary>
    public static ReadOnlySpan<ulong> Gdt => [0, 0, 0x00AF_9B00_0000_FFFF, 0x00CF_9300_0000_FFFF];

    /// <summary>Maps the first 4 GiB to themselves in 2 MiB pages: a top table, a table of gigabytes, and a table for each of those.</summary>
    public static ulong[] PageTables()
    {
        const int Gigabytes = 4;
        const ulong PresentAndWritable = 3, LargePage = 1 << 7;
        ulong[] entries = new ulong[(2 + Gigabytes) * EntriesPerTable];
        entries[0] = (MemoryMap.PageTables + TableSize) | PresentAndWritable;
        for (uint gigabyte = 0; gigabyte < Gigabytes; gigabyte++)
        {
            entries[EntriesPerTable + gigabyte] = (MemoryMap.PageTables + ((2 + gigabyte) * TableSize)) | PresentAndWritable;
        }

        for (ulong page = 0; page < Gigabytes * EntriesPerTable; page++)
        {
            entries[(2 * EntriesPerTable) + page] = (page << 21) | LargePage | PresentAndWritable;
        }

        return entries;
    }

    public static void Prepare(Vcpu vcpu, ulong entry)
    {
        var flat = new KvmSegment { Limit = uint.MaxValue, Present = 1, S = 1, G = 1 };
        KvmSregs special = vcpu.SpecialRegisters;
        special.Gdt = new KvmDtable(MemoryMap.Gdt, (ushort)((Gdt.Length * sizeof(ulong)) - 1));
        special.Idt = default;
        special.Cs = flat with { Selector = 0x10, Type = 0xB, L = 1 };
        special.Ds = special.Es = special.Fs = special.Gs = special.Ss = flat with { Selector = 0x18, Type = 0x3, Db = 1 };
        special.Cr0 = ProtectedMode | ExtensionType | Paging;
        special.Cr3 = MemoryMap.PageTables;
        special.Cr4 = PhysicalAddressExtension;
        special.Efer = LongModeEnabled | LongModeActive;
        vcpu.SpecialRegisters = special;

        const ulong AlwaysSet = 2;
        vcpu.Registers = new KvmRegs { Rip = entry, Rsi = MemoryMap.ZeroPage, Rsp = MemoryMap.StackTop, Rflags = AlwaysSet };
    }
}
