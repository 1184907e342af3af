using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using static Tmds.Linux.LibC;

namespace MiniVmm.Kvm;

/// <summary>One VM as KVM knows it: memory slots, interrupt controllers, doorbells and vCPUs.</summary>
internal sealed unsafe class KvmVm : IDisposable
{
    private readonly KvmHandle _kvm;
    private readonly KvmHandle _vm;
    private readonly Lock _pulsing = new();
    private uint _slots;

    /// <summary>Borrows <paramref name="kvm"/>, which must outlive it.</summary>
    public KvmVm(KvmHandle kvm)
    {
        _kvm = kvm;

        // Any signal interrupts this call, whatever its handler asks for.
        int vm;
        do
        {
            vm = ioctl(kvm.Number, (int)KvmRequest.CreateVm, 0);
        }
        while (vm < 0 && Errno.Last == EINTR);

        if (vm < 0)
        {
            throw Errno.Failure("create a VM", "Stop any other hypervisor, such as VirtualBox, and run 'minivmm doctor'.");
        }

        _vm = new KvmHandle(vm);
    }

    public KvmHandle Kvm => _kvm;

    public KvmHandle Handle => _vm;

    public int Capability(KvmCapability capability) => _kvm.Call(KvmRequest.CheckExtension, (int)capability);

    public void AddMemory(GuestAddress address, Mapping host)
    {
        var region = new KvmUserspaceMemoryRegion(_slots++, Flags: 0, address.Value, (ulong)host.Length, (ulong)host.Start);
        _vm.Set(KvmRequest.SetUserMemoryRegion, region);
    }

    /// <summary>The APICs, the legacy PIC and the timer, all inside KVM. Add memory first: afterwards each slot waits out a grace period.</summary>
    /// <param name="taskStatePages">Three pages outside RAM, which Intel CPUs need to run real mode.</param>
    public void AddChipset(uint taskStatePages)
    {
        Errno.Check(ioctl(_vm.Number, (int)KvmRequest.SetTssAddr, (void*)taskStatePages), "place the task state segment");
        _vm.Call(KvmRequest.CreateIrqchip);
        _vm.Set(KvmRequest.CreatePit2, new KvmPitConfig(KvmConstants.PitSpeakerDummy));

        // A timer that makes up for lost ticks turns AVIC off. Stopping that waits out a grace period, which other hosts are spared.
        if (KvmSupport.HasAvic)
        {
            _vm.Set(KvmRequest.ReinjectControl, new KvmReinjectControl(PitReinject: 0));
        }
    }

    /// <summary>Each ring of the doorbell becomes an edge on the line, with no help from the VMM.</summary>
    public void ConnectInterrupt(EventFd doorbell, uint line) => _vm.Set(KvmRequest.Irqfd, new KvmIrqfd(doorbell.Number, line));

    /// <summary>
    /// An edge on the line, at once. KVM leaves a doorbell's edge to a kernel thread on the ringer's core, which a spinning poller keeps waiting.
    /// </summary>
    public void Pulse(uint line)
    {
        // Two pulses that overlapped would make one edge.
        lock (_pulsing)
        {
            _vm.Set(KvmRequest.IrqLine, new KvmIrqLevel(line, Level: 1));
            _vm.Set(KvmRequest.IrqLine, new KvmIrqLevel(line, Level: 0));
        }
    }

    /// <summary>A PCI function's interrupt, at once. The guest wrote the message, and KVM refuses one that names no vCPU.</summary>
    public void SendMessage(ulong address, uint data)
    {
        var message = new KvmMsi((uint)address, (uint)(address >> 32), data);
        _ = ioctl(_vm.Number, (int)KvmRequest.SignalMsi, &message);
    }

    /// <summary>A write of N to the address rings doorbell N without leaving the kernel.</summary>
    public void ConnectKicks(IReadOnlyList<EventFd> doorbells, ulong address)
    {
        for (int queue = 0; queue < doorbells.Count; queue++)
        {
            // A lone queue need not match the value, which spares KVM from decoding the instruction.
            var anyWrite = new KvmIoeventfd(Datamatch: 0, address, Len: 0, doorbells[queue].Number, Flags: 0);
            KvmIoeventfd thisIndex = anyWrite with { Datamatch = (ulong)queue, Len = sizeof(uint), Flags = KvmConstants.IoeventfdFlagDatamatch };
            _vm.Set(KvmRequest.Ioeventfd, doorbells.Count == 1 ? anyWrite : thisIndex);
        }
    }

    public GuestCpuid DescribeCpus(int count, bool nested = true)
    {
        KvmCpuid2 supported = _kvm.Get(KvmRequest.GetSupportedCpuid, new KvmCpuid2 { Nent = KvmCpuid2.Capacity });
        return new GuestCpuid(supported.Entries[..supported.Nent].ToArray(), count, Capability(KvmCapability.TscDeadlineTimer) != 0, nested);
    }

    public Vcpu AddVcpu(int apicId)
    {
        var handle = new KvmHandle(_vm.Call(KvmRequest.CreateVcpu, apicId));
        return new Vcpu(handle, sharedSize: _kvm.Call(KvmRequest.GetVcpuMmapSize));
    }

    public void Dispose() => _vm.Dispose();
}
