using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MiniVmm.Kvm;

// The structs of linux/kvm.h, under the header's names. Fields that MiniVmm never touches are left out where a size can stand for them.

internal record struct KvmUserspaceMemoryRegion(uint Slot, uint Flags, ulong GuestPhysAddr, ulong MemorySize, ulong UserspaceAddr);

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal record struct KvmPitConfig(uint Flags);

[StructLayout(LayoutKind.Sequential, Size = 32)]
internal record struct KvmReinjectControl(byte PitReinject);

[StructLayout(LayoutKind.Sequential, Size = 32)]
internal record struct KvmIrqfd(int Fd, uint Gsi);

internal record struct KvmIrqLevel(uint Irq, uint Level);

[StructLayout(LayoutKind.Sequential, Size = 32)]
internal record struct KvmMsi(uint AddressLo, uint AddressHi, uint Data);

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal record struct KvmIoeventfd(ulong Datamatch, ulong Addr, uint Len, int Fd, uint Flags);

internal struct KvmRegs
{
    public ulong Rax, Rbx, Rcx, Rdx, Rsi, Rdi, Rsp, Rbp;
    public ulong R8, R9, R10, R11, R12, R13, R14, R15;
    public ulong Rip, Rflags;
}

internal struct KvmSegment
{
    public ulong Base;
    public uint Limit;
    public ushort Selector;
    public byte Type, Present, Dpl, Db, S, L, G, Avl, Unusable;
}

internal record struct KvmDtable(ulong Base, ushort Limit);

[StructLayout(LayoutKind.Sequential, Size = 312)]
internal struct KvmSregs
{
    public KvmSegment Cs, Ds, Es, Fs, Gs, Ss, Tr, Ldt;
    public KvmDtable Gdt, Idt;
    public ulong Cr0, Cr2, Cr3, Cr4, Cr8, Efer, ApicBase;
}

/// <summary>A <c>kvm_msrs</c> with one entry.</summary>
internal record struct KvmMsrs(uint Nmsrs, uint Padding, uint Index, uint Reserved, ulong Data);

/// <summary>A <c>kvm_xcrs</c> with one entry.</summary>
[StructLayout(LayoutKind.Sequential, Size = 392)]
internal record struct KvmXcrs(uint NrXcrs, uint Flags, uint Xcr, uint Reserved, ulong Value);

[StructLayout(LayoutKind.Sequential, Pack = 4)]
internal record struct KvmSignalMask(uint Len, ulong Sigset);

[StructLayout(LayoutKind.Sequential, Size = 40)]
internal record struct KvmCpuidEntry2(uint Function, uint Index, uint Flags, uint Eax, uint Ebx, uint Ecx, uint Edx);

internal struct KvmCpuid2
{
    public const int Capacity = 256;

    public int Nent;
    public uint Padding;
    public EntryArray Entries;

    [InlineArray(Capacity)]
    public struct EntryArray
    {
        private KvmCpuidEntry2 _first;
    }
}

/// <summary>The page that a vCPU shares with KVM. Which of the overlapping fields hold depends on the exit reason.</summary>
[StructLayout(LayoutKind.Explicit)]
internal struct KvmRun
{
    [FieldOffset(8)] public KvmExit ExitReason;
    [FieldOffset(32)] public KvmIoExit Io;
    [FieldOffset(32)] public KvmMmioExit Mmio;
    [FieldOffset(32)] public ulong HardwareEntryFailureReason;
    [FieldOffset(32)] public uint Suberror;
    [FieldOffset(32)] public KvmDebugExit Debug;
}

[StructLayout(LayoutKind.Sequential)]
internal record struct KvmDebugExit(uint Exception, ulong Pc, ulong Dr6, ulong Dr7);

internal record struct KvmIoExit(byte Direction, byte Size, ushort Port, uint Count, ulong DataOffset);

internal struct KvmMmioExit
{
    public ulong PhysAddr;
    public ulong Data;
    public uint Len;
    public byte IsWrite;
}

internal record struct KvmStatsHeader(uint Flags, int NameSize, int NumDesc, uint IdOffset, uint DescOffset, uint DataOffset);

/// <summary>Followed by the counter's name.</summary>
internal record struct KvmStatsDesc(uint Flags, short Exponent, ushort Size, uint Offset, uint BucketSize);
