using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Kvm;
using MiniVmm.Plans;

namespace MiniVmm.Debugging;

/// <summary>Finds the RAM behind a guest's virtual address, by the guest's own page tables, which may hold anything.</summary>
/// <param name="memory">The guest's RAM.</param>
/// <param name="kernelIsInPlace">The kernel was an ELF file, and so lies at its addresses before it has mapped them.</param>
internal sealed class PageWalker(GuestMemory memory, bool kernelIsInPlace)
{
    private const ulong Present = 1, LargePage = 1 << 7, FrameBits = 0x000F_FFFF_FFFF_F000;
    private const ulong LongModeActive = 1 << 10, FiveLevels = 1 << 12;
    private const int PageBits = 12, IndexBits = 9;
    private const ulong KernelText = 0xFFFF_FFFF_8000_0000;

    /// <summary>Under page-table isolation, the kernel's top table is the page before the one that a program runs on.</summary>
    private const ulong UserHalf = Mapping.PageSize;

    /// <summary>By the first of <paramref name="cpus"/>. A kernel's address that it does not map is looked up in the others too.</summary>
    public GuestAddress? Find(ulong address, params KvmSregs[] cpus)
    {
        foreach (KvmSregs cpu in (long)address < 0 ? cpus : cpus[..1])
        {
            ulong? physical = (cpu.Efer & LongModeActive) == 0 ? address
                : kernelIsInPlace && cpu.Cr3 == MemoryMap.PageTables && address >= KernelText ? address - KernelText
                : Walk(cpu.Cr3, cpu.Cr4, address) ?? ((long)address < 0 && cpu.Cs.Dpl > 0 ? Walk(cpu.Cr3 & ~UserHalf, cpu.Cr4, address) : null);
            if (physical is { } found && IsRam(found))
            {
                return new GuestAddress(found);
            }
        }

        return null;
    }

    private ulong? Walk(ulong cr3, ulong cr4, ulong address)
    {
        int shift = PageBits + (IndexBits * ((cr4 & FiveLevels) != 0 ? 4 : 3));
        if ((long)address >> (shift + IndexBits - 1) is not (0 or -1))
        {
            return null;
        }

        for (ulong table = cr3 & FrameBits; IsRam(table); shift -= IndexBits)
        {
            ulong entry = memory.Read<ulong>(new GuestAddress(table + (sizeof(ulong) * ((address >> shift) % (1 << IndexBits)))));
            ulong inside = (1UL << shift) - 1;
            if ((entry & Present) == 0)
            {
                break;
            }

            if (shift == PageBits || (entry & LargePage) != 0)
            {
                return (entry & FrameBits & ~inside) | (address & inside);
            }

            table = entry & FrameBits;
        }

        return null;
    }

    private bool IsRam(ulong address) => memory.Regions.Any(region => address - region.Start.Value < (ulong)region.Host.Length);
}
