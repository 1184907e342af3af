using MiniVmm.Boot;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using static MiniVmm.Devices.VhostUser.VhostMessage;

namespace MiniVmm.Fuzz;

/// <summary>Kernel files, plain or packed. Whatever passes the check must also load, between guard pages.</summary>
internal sealed class KernelTarget : IFuzzTarget
{
    private const ulong LoadAddress = 16 << 20;

    public IEnumerable<byte[]> Seeds => [Elf(), BzImage()];

    public void Run(byte[] input)
    {
        using var verified = new KernelImage(new MemoryStream(input), "fuzz");
        verified.Verify();

        using var kernel = new KernelImage(new MemoryStream(input), "fuzz");
        using var memory = new GuestMemory(new MemoryRegion(default, Mapping.Guarded(kernel.Layout.MemoryEnd)));
        try
        {
            kernel.LoadInto(memory);
        }
        catch (MiniVmmException refusal)
        {
            throw new FindingException($"It passed the check, and then: {refusal.Message}");
        }
    }

    private static byte[] Elf()
    {
        var header = new ElfHeader
        {
            Class = ElfHeader.Class64,
            Type = ElfHeader.Executable,
            Machine = ElfMachine.X64,
            Entry = LoadAddress,
            Phoff = 64,
            Phentsize = 56,
            Phnum = 2,
        };
        return [0x7f, .. "ELF"u8, .. Bytes(header)[4..], .. Segment(176), .. Segment(192), .. new byte[32]];

        static byte[] Segment(ulong offset) =>
            Bytes(new ElfProgramHeader(ElfProgramHeader.Load, 0, offset, LoadAddress + offset - 176, LoadAddress + offset - 176, 16, 16, 0));
    }

    private static byte[] BzImage()
    {
        var header = new SetupHeader
        {
            SetupSects = 1,
            Syssize = 33,
            Header = SetupHeader.Magic,
            Version = 0x020f,
            Xloadflags = SetupHeader.XlfKernel64,
            PrefAddress = LoadAddress,
        };
        byte[] file = new byte[1024 + (header.Syssize * 16)];
        Bytes(header).CopyTo(file, BootParams.HeaderOffset);
        return file;
    }
}
