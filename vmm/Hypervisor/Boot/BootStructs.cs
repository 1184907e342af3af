using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MiniVmm.Boot;

// The structs of asm/bootparam.h and elf.h, under the headers' names.

/// <summary>The "zero page": how a boot loader tells Linux of its memory, initrd and command line.</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096, Pack = 1)]
internal struct BootParams
{
    public const int HeaderOffset = 0x1F1;

    [FieldOffset(0x070)] public ulong AcpiRsdpAddr;
    [FieldOffset(0x1E8)] public byte E820Entries;
    [FieldOffset(HeaderOffset)] public SetupHeader Hdr;
    [FieldOffset(0x2D0)] public E820Array E820Table;

    [InlineArray(128)]
    public struct E820Array
    {
        private BootE820Entry _first;
    }
}

[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal record struct BootE820Entry(ulong Addr, ulong Size, uint Type)
{
    public const uint Ram = 1;
    public const uint Reserved = 2;
}

/// <summary>Lies at the same offset in a bzImage and in the zero page. The kernel fills in some fields, and the loader the others.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal struct SetupHeader
{
    public const uint Magic = 0x5372_6448; // "HdrS"
    public const ushort XlfKernel64 = 1;
    public const byte LoadedHigh = 1;

    public byte SetupSects;
    public ushort RootFlags;
    public uint Syssize;
    public ushort RamSize, VidMode, RootDev, BootFlag, Jump;
    public uint Header;
    public ushort Version;
    public uint RealmodeSwtch;
    public ushort StartSysSeg, KernelVersion;
    public byte TypeOfLoader, Loadflags;
    public ushort SetupMoveSize;
    public uint Code32Start, RamdiskImage, RamdiskSize, BootsectKludge;
    public ushort HeapEndPtr;
    public byte ExtLoaderVer, ExtLoaderType;
    public uint CmdLinePtr, InitrdAddrMax, KernelAlignment;
    public byte RelocatableKernel, MinAlignment;
    public ushort Xloadflags;
    public uint CmdlineSize, HardwareSubarch;
    public ulong HardwareSubarchData;
    public uint PayloadOffset, PayloadLength;
    public ulong SetupData, PrefAddress;
    public uint InitSize, HandoverOffset, KernelInfoOffset;
}

[StructLayout(LayoutKind.Explicit, Size = 64)]
internal struct ElfHeader
{
    public const byte Class64 = 2;
    public const ushort Executable = 2;

    [FieldOffset(4)] public byte Class;
    [FieldOffset(16)] public ushort Type;
    [FieldOffset(18)] public ElfMachine Machine;
    [FieldOffset(24)] public ulong Entry;
    [FieldOffset(32)] public ulong Phoff;
    [FieldOffset(54)] public ushort Phentsize;
    [FieldOffset(56)] public ushort Phnum;
}

internal enum ElfMachine : ushort
{
    I386 = 3,
    Arm = 40,
    X64 = 62,
    Aarch64 = 183,
    Riscv = 243,
}

internal record struct ElfProgramHeader(uint Type, uint Flags, ulong Offset, ulong Vaddr, ulong Paddr, ulong Filesz, ulong Memsz, ulong Align)
{
    public const uint Load = 1;
    public const uint Interp = 3;
}
