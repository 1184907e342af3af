using MiniVmm.Devices.Host;

namespace MiniVmm.Placement;

/// <summary>Where the user wants threads and memory. Whatever is left null is chosen from the host's topology.</summary>
internal sealed record PlacementOptions
{
    /// <summary>False chooses nothing: only what is set below is applied, and the rest is left to the host's scheduler.</summary>
    public bool Automatic { get; init; } = true;

    /// <summary>Host CPUs as in <c>2-3,6</c>. The vCPUs take one each, in order, and wrap around.</summary>
    public string? VcpuAffinity { get; init; }

    /// <summary>Host CPUs for the I/O threads, in the same form.</summary>
    public string? IoAffinity { get; init; }

    /// <summary>The I/O threads' nice value, from -20 (first served) to 19.</summary>
    public int? IoPriority { get; init; }

    /// <summary>Binds guest memory to this node, and keeps threads that have no affinity of their own on it.</summary>
    public int? NumaNode { get; init; }

    /// <summary>Takes guest memory from the host's reserved 2 MiB pages. Otherwise it asks for transparent huge pages.</summary>
    public bool HugePages { get; init; }

    public bool ChoosesVcpuCpus => Automatic && VcpuAffinity is null;

    /// <summary>Empty where the user gave none.</summary>
    public int[] VcpuCpus() => VcpuAffinity is null ? [] : CpuSet.Parse(VcpuAffinity, "--vcpu-affinity");

    public int[] IoCpus() => IoAffinity is null ? [] : CpuSet.Parse(IoAffinity, "--io-affinity");

    /// <summary>Refuses what no host could grant.</summary>
    public void Check()
    {
        _ = (VcpuCpus(), IoCpus());
        if (IoPriority is < -20 or > 19)
        {
            throw new MiniVmmException($"--io-priority: {IoPriority} is not a nice value. Give -20 (first served) to 19.");
        }
    }

    /// <summary>The cores that vCPUs and I/O threads have between them: more than <paramref name="vcpus"/> only if some are left for I/O.</summary>
    public int UsableCores(HostTopology host, int vcpus) =>
        Math.Min(host.Quota, IoAffinity is null ? host.CpusNear(NumaNode).Count : vcpus + IoCpus().Except(VcpuCpus().Take(vcpus)).Count());
}
