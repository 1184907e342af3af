using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Plans;

namespace MiniVmm.Boot;

/// <summary>A run of the kernel's file and where it goes. Memory beyond the file's bytes starts as zeros.</summary>
internal readonly record struct KernelSegment(long FileOffset, long FileSize, long Address, long MemorySize)
{
    public long FileEnd => FileOffset + FileSize;
}

/// <summary>What a kernel's headers ask of its loader. Reading them throws an <see cref="UnusableKernelException"/> for whatever cannot boot.</summary>
/// <param name="Segments">In file order, without overlap, and each between 1 MiB and the 32-bit hole.</param>
/// <param name="Entry">The 64-bit entry point.</param>
/// <param name="Header">A bzImage's own; for an ELF kernel, what its bzImage would have said.</param>
internal sealed record KernelLayout(IReadOnlyList<KernelSegment> Segments, ulong Entry, SetupHeader Header)
{
    /// <summary>The headers of both formats lie within this many bytes of the start.</summary>
    public const int HeadersSize = 4096;

    private const int SectorSize = 512;
    private const ushort OldestProtocol = 0x020C;

    public long FileEnd => Segments[^1].FileEnd;

    public long MemoryEnd => Segments.Max(segment => segment.Address + segment.MemorySize);

    public static KernelLayout Read(ReadOnlySpan<byte> start) =>
        KernelFormats.IsElf(start) ? ReadElf(start)
        : KernelFormats.IsBzImage(start) ? ReadBzImage(start)
        : throw new UnusableKernelException(KernelFormats.Describe(start));

    private static KernelLayout ReadBzImage(ReadOnlySpan<byte> start)
    {
        const ulong Entry64Offset = 0x200;
        SetupHeader header = StructAt<SetupHeader>(start, BootParams.HeaderOffset);
        if (header.Version < OldestProtocol || (header.Xloadflags & SetupHeader.XlfKernel64) == 0)
        {
            throw new UnusableKernelException("a bzImage that is 32-bit or older than Linux 3.8");
        }

        // The real-mode setup code comes first, and is never run. The rest unpacks itself within InitSize bytes.
        int setupSectors = header.SetupSects == 0 ? 4 : header.SetupSects;
        ulong size = header.Syssize * 16UL;
        KernelSegment segment = Segment((ulong)(setupSectors + 1) * SectorSize, size, header.PrefAddress, Math.Max(size, header.InitSize));
        return Checked([segment], header.PrefAddress + Entry64Offset, header);
    }

    private static KernelLayout ReadElf(ReadOnlySpan<byte> start)
    {
        ElfHeader elf = StructAt<ElfHeader>(start, 0);
        if (elf.Machine != ElfMachine.X64 || elf.Class != ElfHeader.Class64)
        {
            throw new UnusableKernelException($"an ELF file for {ProcessorName(elf.Machine)}");
        }

        var programs = new List<ElfProgramHeader>();
        for (ulong index = 0; index < elf.Phnum; index++)
        {
            programs.Add(StructAt<ElfProgramHeader>(start, elf.Phoff + (index * elf.Phentsize)));
        }

        // A static program differs from a kernel in that it loads its own ELF header.
        var loads = programs.Where(program => program.Type == ElfProgramHeader.Load && program.Memsz > 0).OrderBy(program => program.Offset).ToList();
        if (elf.Type != ElfHeader.Executable || programs.Any(program => program.Type == ElfProgramHeader.Interp) || loads.Any(load => load.Offset == 0))
        {
            throw new UnusableKernelException("an ordinary ELF program, library or module");
        }

        var header = new SetupHeader
        {
            BootFlag = 0xAA55,
            Header = SetupHeader.Magic,
            Version = OldestProtocol,
            Loadflags = SetupHeader.LoadedHigh,
            KernelAlignment = 2 << 20,
            InitrdAddrMax = int.MaxValue,
            CmdlineSize = 2047,
        };

        // Linux gives its entry point as a physical address; other linker scripts give the virtual one.
        ulong entry = loads.Where(load => elf.Entry - load.Vaddr < load.Filesz).Select(load => elf.Entry - load.Vaddr + load.Paddr).FirstOrDefault(elf.Entry);
        return Checked([.. loads.Select(load => Segment(load.Offset, load.Filesz, load.Paddr, load.Memsz))], entry, header);
    }

    private static KernelSegment Segment(ulong fileOffset, ulong fileSize, ulong address, ulong memorySize)
    {
        const ulong Limit = MachineLimits.KernelBytes;
        if (fileOffset > Limit || fileSize > Limit - fileOffset)
        {
            throw new UnusableKernelException($"damaged, or larger than the limit of {Sizes.Format(MachineLimits.KernelBytes)}");
        }

        if (fileSize > memorySize || address is < MemoryMap.FirmwareEnd or > MemoryMap.HoleStart || memorySize > MemoryMap.HoleStart - address)
        {
            throw new UnusableKernelException($"damaged: it asks for 0x{memorySize:x} bytes at address 0x{address:x}");
        }

        return new KernelSegment((long)fileOffset, (long)fileSize, (long)address, (long)memorySize);
    }

    private static KernelLayout Checked(KernelSegment[] segments, ulong entry, SetupHeader header)
    {
        if (segments.Zip(segments.Skip(1)).Any(pair => pair.First.FileEnd > pair.Second.FileOffset))
        {
            throw new UnusableKernelException("damaged: its segments overlap");
        }

        return segments.Any(segment => entry - (ulong)segment.Address < (ulong)segment.FileSize)
            ? new KernelLayout(segments, entry, header)
            : throw new UnusableKernelException("damaged: its entry point lies outside it");
    }

    private static T StructAt<T>(ReadOnlySpan<byte> start, ulong offset)
        where T : unmanaged =>
        offset < (ulong)start.Length && start.Length - (int)offset >= Unsafe.SizeOf<T>()
            ? MemoryMarshal.Read<T>(start[(int)offset..])
            : throw new UnusableKernelException("truncated or damaged: its headers are incomplete");

    private static string ProcessorName(ElfMachine machine) => machine switch
    {
        ElfMachine.I386 or ElfMachine.X64 => "32-bit x86",
        ElfMachine.Arm => "32-bit ARM",
        ElfMachine.Aarch64 => "arm64",
        ElfMachine.Riscv => "RISC-V",
        _ => "another processor",
    };
}

/// <summary>Its message completes "it is ...".</summary>
internal sealed class UnusableKernelException(string whatItIs) : Exception(whatItIs);
