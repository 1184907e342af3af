using MiniVmm.Kvm;

namespace MiniVmm.Saving;

/// <summary>What KVM holds of a stopped machine: its vCPUs, interrupt controllers and clocks. The clocks go on from where they stopped.</summary>
internal static class KvmState
{
    private const byte InterruptControllers = 3;

    /// <summary>A host measures its counter's rate anew at each boot, and gets a slightly different one.</summary>
    private const double TscTolerance = 0.001;

    private static readonly KvmRecord InterruptController = new(KvmRequest.GetIrqchip, KvmRequest.SetIrqchip);
    private static readonly KvmRecord Timer = new(KvmRequest.GetPit2, KvmRequest.SetPit2);
    private static readonly KvmRecord Clock = new(KvmRequest.GetClock, KvmRequest.SetClock);

    /// <summary>In order: reading the run state takes in pending start-up messages, and the special registers set the APIC's mode.</summary>
    private static readonly KvmRecord[] OfVcpu =
    [
        new(KvmRequest.GetMpState, KvmRequest.SetMpState),
        new(KvmRequest.GetRegs, KvmRequest.SetRegs),
        new(KvmRequest.GetSregs, KvmRequest.SetSregs),
        new(KvmRequest.GetXsave, KvmRequest.SetXsave),
        new(KvmRequest.GetXcrs, KvmRequest.SetXcrs),
        new(KvmRequest.GetDebugregs, KvmRequest.SetDebugregs),
        new(KvmRequest.GetLapic, KvmRequest.SetLapic),
        new(KvmRequest.GetVcpuEvents, KvmRequest.SetVcpuEvents),
    ];

    public static void Save(KvmVm vm, Vcpu[] vcpus, BinaryWriter saved)
    {
        if (vcpus.Any(RunsHypervisor))
        {
            throw new MiniVmmException(
                "A guest that runs KVM itself cannot be saved. Unload its kvm module first, or start it with --no-nested.");
        }

        saved.Write(DescribeFeatures(vm));
        saved.Write(TscRate(vcpus[0]));
        saved.Write(vcpus.Max(vcpu => ModelRegisters.Read(vcpu.Handle, ModelRegisters.Tsc).Single().Data));
        Clock.Save(vm.Handle, saved);
        uint[] indexes = [.. ModelRegisters.List(vm.Kvm), ModelRegisters.TscDeadline];
        foreach (Vcpu vcpu in vcpus)
        {
            // A deadline that passes in between is then both pending and armed, and not neither.
            List<Msr> registers = ModelRegisters.Read(vcpu.Handle, indexes);
            foreach (KvmRecord record in OfVcpu)
            {
                record.Save(vcpu.Handle, saved);
            }

            saved.Write(registers.Count);
            foreach (Msr register in registers)
            {
                saved.Write(register.Index);
                saved.Write(register.Data);
            }
        }

        for (byte chip = 0; chip < InterruptControllers; chip++)
        {
            InterruptController.Save(vm.Handle, saved, chip);
        }

        Timer.Save(vm.Handle, saved);
    }

    public static void Restore(KvmVm vm, Vcpu[] vcpus, BinaryReader saved)
    {
        string features = saved.ReadString();
        double rateRatio = (double)saved.ReadInt32() / TscRate(vcpus[0]);
        if (features != DescribeFeatures(vm) || Math.Abs(rateRatio - 1) > TscTolerance)
        {
            throw new MiniVmmException("The CPU's features or its clock rate have changed since the state was saved.");
        }

        RestoreTsc(vcpus, saved.ReadUInt64());

        // With its flags, KVM would add the time that has passed, and the guest's watchdogs would report a stall.
        byte[] clock = Clock.Read(saved);
        clock.AsSpan(sizeof(ulong)).Clear();
        vm.Handle.Exchange(Clock.Set, clock);
        foreach (Vcpu vcpu in vcpus)
        {
            RestoreVcpu(vcpu, saved);
        }

        for (byte chip = 0; chip < InterruptControllers; chip++)
        {
            InterruptController.Restore(vm.Handle, saved);
        }

        Timer.Restore(vm.Handle, saved);
        ExcusePause(vcpus);
    }

    /// <summary>Resets the guest's watchdogs. They would take a pause for a stall.</summary>
    public static void ExcusePause(Vcpu[] vcpus)
    {
        try
        {
            foreach (Vcpu vcpu in vcpus)
            {
                vcpu.Handle.Call(KvmRequest.KvmclockCtrl);
            }
        }
        catch (MiniVmmException)
        {
            // Its kernel does not use KVM's clock.
        }
    }

    public static bool RunsHypervisor(Vcpu vcpu)
    {
        const ulong VmxEnabled = 1 << 13, SvmEnabled = 1 << 12;
        KvmSregs registers = vcpu.SpecialRegisters;
        return (registers.Cr4 & VmxEnabled) != 0 || (registers.Efer & SvmEnabled) != 0;
    }

    private static void RestoreTsc(Vcpu[] vcpus, ulong count)
    {
        const ulong FarAhead = 1UL << 48;

        // Before Linux 6.7, KVM takes a value within a second of the present one as a wish to keep that.
        ModelRegisters.Write(vcpus[0].Handle, new Msr(ModelRegisters.Tsc, 0, count + FarAhead));

        // Given one value for all, KVM keeps the counters in step.
        foreach (Vcpu vcpu in vcpus)
        {
            ModelRegisters.Write(vcpu.Handle, new Msr(ModelRegisters.Tsc, 0, count));
        }

        foreach (Vcpu vcpu in vcpus)
        {
            ulong elapsed = ModelRegisters.Read(vcpu.Handle, ModelRegisters.Tsc).Single().Data - count;
            if (elapsed >= FarAhead / 2)
            {
                throw new MiniVmmException("KVM did not take the saved value of the time stamp counter.");
            }
        }
    }

    private static void RestoreVcpu(Vcpu vcpu, BinaryReader saved)
    {
        foreach (KvmRecord record in OfVcpu)
        {
            record.Restore(vcpu.Handle, saved);
        }

        List<Msr> registers = [];
        for (int left = saved.ReadInt32(); left > 0; left--)
        {
            registers.Add(new Msr(Index: saved.ReadUInt32(), Reserved: 0, Data: saved.ReadUInt64()));
        }

        // KVM lists some that it would not take back, and those still have their first values.
        List<Msr> first = ModelRegisters.Read(vcpu.Handle, registers.Select(register => register.Index));
        ModelRegisters.Write(vcpu.Handle, registers.Where(register => !first.Contains(register)));
    }

    private static int TscRate(Vcpu vcpu) => vcpu.Handle.Call(KvmRequest.GetTscKhz);

    /// <summary>New microcode or another setting of KVM's can take away what the guest's kernel has come to rely on.</summary>
    private static string DescribeFeatures(KvmVm vm) => string.Join(' ', vm.DescribeCpus(1).For(0)
        .Where(leaf => leaf.Function is 1 or 7 or GuestCpuid.XsaveComponents or 0x4000_0001 or 0x8000_0001 or 0x8000_0008)
        .Select(leaf => $"{leaf.Eax:x}.{leaf.Ebx:x}.{leaf.Ecx:x}.{leaf.Edx:x}"));
}
