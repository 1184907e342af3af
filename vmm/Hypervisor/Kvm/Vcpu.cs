using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kvm;

/// <summary>One virtual CPU. Every call waits while another thread is inside <see cref="Run"/>.</summary>
internal sealed unsafe class Vcpu(KvmHandle handle, int sharedSize) : IDisposable
{
    private readonly Mapping _shared = Mapping.Shared(handle, sharedSize);

    public KvmHandle Handle => handle;

    /// <summary>Why <see cref="Run"/> last returned. What is written here answers the guest's read.</summary>
    public ref KvmRun Exit => ref *(KvmRun*)_shared.Start;

    public Span<byte> PortData => _shared.Slice((long)Exit.Io.DataOffset, Exit.Io.Size * (int)Exit.Io.Count);

    public Span<byte> MmioData => new(&((KvmRun*)_shared.Start)->Mmio.Data, (int)Math.Min(Exit.Mmio.Len, sizeof(ulong)));

    public KvmRegs Registers
    {
        get => handle.Get<KvmRegs>(KvmRequest.GetRegs);
        set => handle.Set(KvmRequest.SetRegs, value);
    }

    public KvmSregs SpecialRegisters
    {
        get => handle.Get<KvmSregs>(KvmRequest.GetSregs);
        set => handle.Set(KvmRequest.SetSregs, value);
    }

    public KvmMpState RunState => handle.Get<KvmMpState>(KvmRequest.GetMpState);

    /// <summary>Halted with interrupts off, or never started: only another vCPU could wake it.</summary>
    public bool IsDormant()
    {
        const ulong InterruptFlag = 1 << 9;
        return RunState switch
        {
            KvmMpState.Halted => (Registers.Rflags & InterruptFlag) == 0,
            var state => state is KvmMpState.Uninitialized or KvmMpState.InitReceived,
        };
    }

    /// <summary>Does what firmware would have done.</summary>
    public void Initialise(IReadOnlyList<KvmCpuidEntry2> cpuid)
    {
        KvmCpuid2 table = default;
        foreach (KvmCpuidEntry2 entry in cpuid)
        {
            table.Entries[table.Nent++] = entry;
        }

        handle.Set(KvmRequest.SetCpuid2, table);

        // Linux turns on every XSAVE component itself, but QEMU 7 hides that from the lab's KVM, whose CPUID then gives a wrong size.
        if (cpuid.FirstOrDefault(entry => entry is { Function: GuestCpuid.XsaveComponents, Index: 0 }) is { Eax: > 0 } components)
        {
            handle.Set(KvmRequest.SetXcrs, new KvmXcrs { NrXcrs = 1, Value = components.Eax });
        }

        // Without these, Linux avoids REP MOVS for copies and takes memory to be uncached.
        const uint MiscEnable = 0x1A0, MtrrDefaultType = 0x2FF;
        const ulong FastStrings = 1, MtrrsOn = 1 << 11, WriteBack = 6;
        SetMsrBits(MiscEnable, FastStrings);
        SetMsrBits(MtrrDefaultType, MtrrsOn | WriteBack);

        // On AMD, Linux reports a firmware bug if a constant TSC lacks this bit. KVM before Linux 6.7 leaves it clear, without failing.
        const uint HardwareConfig = 0xC001_0015, TscAtFullSpeed = 1 << 24, AuthenticAmd = 0x6874_7541;
        if (cpuid.Any(entry => entry is { Function: 0, Ebx: AuthenticAmd }))
        {
            SetMsrBits(HardwareConfig, TscAtFullSpeed);
        }

        // No signal is blocked inside Run, whatever its thread blocks outside.
        handle.Set(KvmRequest.SetSignalMask, new KvmSignalMask(sizeof(ulong), Sigset: 0));
    }

    /// <summary>Runs the guest until it needs the VMM. False if a signal or a start-up message came first.</summary>
    public bool Run()
    {
        if (ioctl(handle.Number, (int)KvmRequest.Run, 0) == 0)
        {
            return true;
        }

        if (Errno.Last != EINTR && Errno.Last != EAGAIN)
        {
            throw Errno.Failure("run the vCPU");
        }

        return false;
    }

    public Descriptor OpenCounters() => new(handle.Call(KvmRequest.GetStatsFd));

    public string DescribeRegisters()
    {
        KvmRegs r = Registers;
        KvmSregs s = SpecialRegisters;
        if (r.Rip == 0xFFF0 && s.Cs.Base == 0xFFFF_0000)
        {
            return "Its registers (RIP and the rest) are lost: on AMD CPUs, KVM resets a vCPU that shuts down.";
        }

        return $"""
            RIP={r.Rip:x16} RSP={r.Rsp:x16} RBP={r.Rbp:x16} FLG={r.Rflags:x16}
            RAX={r.Rax:x16} RBX={r.Rbx:x16} RCX={r.Rcx:x16} RDX={r.Rdx:x16}
            RSI={r.Rsi:x16} RDI={r.Rdi:x16} R8 ={r.R8:x16} R9 ={r.R9:x16}
            R10={r.R10:x16} R11={r.R11:x16} R12={r.R12:x16} R13={r.R13:x16}
            R14={r.R14:x16} R15={r.R15:x16} CR0={s.Cr0:x16} CR2={s.Cr2:x16}
            CR3={s.Cr3:x16} CR4={s.Cr4:x16} EFER={s.Efer:x} CS={s.Cs.Selector:x4} IDT={s.Idt.Base:x}+{s.Idt.Limit:x}
            """;
    }

    public void Dispose()
    {
        _shared.Dispose();
        handle.Dispose();
    }

    private void SetMsrBits(uint index, ulong bits)
    {
        KvmMsrs msr = handle.Get(KvmRequest.GetMsrs, new KvmMsrs { Nmsrs = 1, Index = index });
        handle.Set(KvmRequest.SetMsrs, msr with { Data = msr.Data | bits });
    }
}
