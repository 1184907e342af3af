using MiniVmm.Devices.Host;
using MiniVmm.Devices.Pci;

namespace MiniVmm.Plans;

/// <summary>The most that a machine can be asked for.</summary>
internal static class MachineLimits
{
    public const int Cpus = 128;

    /// <summary>So few that each has an interrupt line to itself.</summary>
    public const int Disks = 16;

    /// <summary>Virtio devices of all kinds. Each takes some 40 of the 2,047 bytes of a kernel's command line.</summary>
    public const int Devices = 32;

    /// <summary>With the hole, this fits the 39 address bits of the smallest current CPUs.</summary>
    public const long MemoryBytes = 500 * Sizes.GiB;

    /// <summary>The part of a kernel's file that is loaded, once unpacked. Debug information does not count.</summary>
    public const long KernelBytes = Sizes.GiB;

    public static void Check(MachinePlan plan)
    {
        int devices = plan.Disks.Count + plan.Devices.Sum(device => device.SlotCount());
        string? fault = plan switch
        {
            { CpuCount: < 1 or > Cpus } => $"A guest cannot have {plan.CpuCount} vCPUs. Give --cpus from 1 to {Cpus}.",
            { MemoryBytes: < 1 or > MemoryBytes } => $"A guest cannot have {Sizes.Format(plan.MemoryBytes)} of memory. Give --memory up to {Sizes.Format(MemoryBytes)}.",
            { Disks.Count: > Disks } => $"A guest cannot have {plan.Disks.Count} disks. Give at most {Disks}.",
            _ when devices > Devices => $"A guest cannot have {devices} devices, counting its disks and its command channel. Give at most {Devices}.",
            { OnPci: true } when devices > PciBus.MaxFunctions =>
                $"A guest cannot have {devices} devices on PCI, counting its disks and its command channel. Give at most {PciBus.MaxFunctions}.",
            _ => null,
        };
        if (fault is not null)
        {
            throw new MiniVmmException(fault);
        }
    }
}
