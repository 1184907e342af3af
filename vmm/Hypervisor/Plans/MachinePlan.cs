using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Wiring;
using MiniVmm.Placement;

namespace MiniVmm.Plans;

/// <summary>Everything that a machine is built from. Plain data, so that it can travel into the lab as JSON.</summary>
internal sealed record MachinePlan
{
    public required string KernelPath { get; init; }

    /// <summary>Archives that are laid end to end in guest memory; Linux unpacks each in turn.</summary>
    public IReadOnlyList<string> InitrdPaths { get; init; } = [];

    /// <summary>Follows the default command line, so it overrides it. May end with <c>-- ARGUMENTS</c> for init.</summary>
    public string CommandLine { get; init; } = "";

    public int CpuCount { get; init; } = 1;

    /// <summary>Passes VMX or SVM on, where the host allows nesting.</summary>
    public bool Nested { get; init; } = true;

    public long MemoryBytes { get; init; } = 512L << 20;

    /// <summary>In the guest's order.</summary>
    public IReadOnlyList<DiskSpec> Disks { get; init; } = [];

    /// <summary>The other virtio devices, whose slots follow those of the disks.</summary>
    public IReadOnlyList<DevicePlan> Devices { get; init; } = [];

    /// <summary>The guest finds its virtio devices on a PCI bus, and not as virtio-mmio.</summary>
    public bool OnPci { get; init; }

    /// <summary>The command channel is a second serial port, and no virtio device.</summary>
    public bool HasSerialChannel { get; init; }

    public IoMode IoMode { get; init; } = IoMode.Exitless;

    /// <summary>Null leaves the number to the devices.</summary>
    public int? IoThreads { get; init; }

    public IoTuning Tuning { get; init; } = IoTuning.Default;

    public PlacementOptions Placement { get; init; } = new();

    /// <summary>Sends the whole kernel log to the console, at the price of an exit or two for each byte.</summary>
    public bool VerboseKernel { get; init; }

    /// <summary>Whether the guest is one that a saved state can stand for.</summary>
    public bool MayStartWarm { get; init; }

    /// <summary>Empty slots make up this number, so that a guest's boot does not depend on how many devices it has.</summary>
    public int LeastSlots { get; init; }

    /// <summary>Each exit is named, from KVM's tracepoints.</summary>
    public bool NamesExits { get; init; }

    public bool Trace { get; init; }

    public DebugPlan? Debug { get; init; }

    /// <summary>Those of the host that will run the machine.</summary>
    public HostQuirks Quirks { get; init; } = HostQuirks.None;

    /// <summary>False when the caller already holds the image locks, as it does from outside the lab.</summary>
    public bool TakeLocks { get; init; } = true;
}
