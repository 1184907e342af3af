using System.Runtime.InteropServices;
using MiniVmm.Boot;

namespace MiniVmm.UnitTests.Boot;

/// <summary>Files with a kernel's headers around <see cref="Payload"/>.</summary>
internal static class SampleKernels
{
    public const int Address = 0x100_0000;
    public const int Footprint = 4 << 20;

    private const int PayloadOffset = 1024;

    public static byte[] Payload { get; } = new Random(1).GetItems<byte>("0123456789abcdef"u8, 64 * 1024);

    public static ElfProgramHeader Segment { get; } =
        new(ElfProgramHeader.Load, 0, PayloadOffset, Vaddr: 0xFFFF_FFFF_8100_0000, Address, (ulong)Payload.Length, Footprint, 0);

    /// <summary>It has no notes, so no PVH entry point.</summary>
    public static byte[] Elf(ElfMachine machine = ElfMachine.X64, ulong entry = Address, ElfProgramHeader[]? segments = null)
    {
        segments ??= [Segment];
        byte[] file = [.. new byte[PayloadOffset], .. Payload];
        var header = new ElfHeader { Type = ElfHeader.Executable, Machine = machine, Entry = entry, Phoff = 64, Phentsize = 56, Phnum = (ushort)segments.Length };
        MemoryMarshal.Write(file, header);
        "\u007fELF\u0002"u8.CopyTo(file);
        MemoryMarshal.AsBytes(segments.AsSpan()).CopyTo(file.AsSpan(64));
        return file;
    }

    public static byte[] BzImage(ushort xloadflags = SetupHeader.XlfKernel64)
    {
        byte[] file = [.. new byte[PayloadOffset], .. Payload];
        var header = new SetupHeader
        {
            SetupSects = 1,
            Syssize = (uint)Payload.Length / 16,
            Header = SetupHeader.Magic,
            Version = 0x020F,
            Xloadflags = xloadflags,
            PrefAddress = Address,
            InitSize = Footprint,
            InitrdAddrMax = int.MaxValue,
            CmdlineSize = 2047,
        };
        MemoryMarshal.Write(file.AsSpan(BootParams.HeaderOffset), header);
        return file;
    }
}
