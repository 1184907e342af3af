using MiniVmm.Devices.Host;
using MiniVmm.Devices.Legacy;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.Kvm;

namespace MiniVmm.Machines;

/// <summary>All that holds a machine's state. It is only lent out while no vCPU runs.</summary>
internal sealed record MachineParts(KvmVm Vm, Vcpu[] Vcpus, GuestMemory Memory, Uart Uart, MmioTransport[] Transports, IReadOnlyList<BuiltDevice> Devices);

/// <summary>How a machine begins, where that is not a plain boot.</summary>
internal sealed record MachineOrigin
{
    /// <summary>Fills a new machine, in place of the boot loader.</summary>
    public Action<MachineParts>? Restore { get; init; }

    /// <summary>The guest boots with its devices hidden. This is called when its init asks for them, and must not throw.</summary>
    public Action<MachineParts>? SavePristine { get; init; }

    /// <summary>Takes the VM, its RAM and its vCPUs, so that they outlive the machine.</summary>
    public Disposables? Keeper { get; init; }

    /// <summary>Those of an earlier machine, to be used in place of new ones.</summary>
    public MachineParts? Inherited { get; init; }
}
