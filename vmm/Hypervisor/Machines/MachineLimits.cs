using MiniVmm.Devices.Host;

namespace MiniVmm.Machines;

/// <summary>The most that a machine can be asked for.</summary>
internal static class MachineLimits
{
    public const int Cpus = 128;

    /// <summary>Each needs an interrupt line, of which the I/O APIC has 24.</summary>
    public const int Disks = 16;

    /// <summary>With the hole, this fits the 39 address bits of the smallest current CPUs.</summary>
    public const long MemoryBytes = 500 * Sizes.GiB;

    /// <summary>The part of a kernel's file that is loaded, once unpacked. Debug information does not count.</summary>
    public const long KernelBytes = Sizes.GiB;

    public static void Check(MachinePlan plan)
    {
        string? fault = plan switch
        {
            { CpuCount: < 1 or > Cpus } => $"A guest cannot have {plan.CpuCount} vCPUs. Give --cpus from 1 to {Cpus}.",
            { MemoryBytes: < 1 or > MemoryBytes } => $"A guest cannot have {Sizes.Format(plan.MemoryBytes)} of memory. Give --memory up to {Sizes.Format(MemoryBytes)}.",
            { Disks.Count: > Disks } => $"A guest cannot have {plan.Disks.Count} disks. Give at most {Disks}.",
            _ => null,
        };
        if (fault is not null)
        {
            throw new MiniVmmException(fault);
        }
    }
}
