namespace MiniVmm.Placement;

/// <summary>Where the user wants threads and memory. Whatever is left null is chosen from the host's topology.</summary>
internal sealed record PlacementOptions
{
    /// <summary>False chooses nothing: only what is set below is applied, and the rest is left to the host's scheduler.</summary>
    public bool Automatic { get; init; } = true;

    /// <summary>Host CPUs. The vCPUs take one each, in order, and wrap around.</summary>
    public int[]? VcpuAffinity { get; init; }

    /// <summary>Host CPUs for the I/O threads, which take them in the same way.</summary>
    public int[]? IoAffinity { get; init; }

    /// <summary>The I/O threads' nice value, from -20 (first served) to 19.</summary>
    public int? IoPriority { get; init; }

    /// <summary>Binds guest memory to this node, and keeps threads that have no affinity of their own on it.</summary>
    public int? NumaNode { get; init; }

    /// <summary>Takes guest memory from the host's reserved 2 MiB pages. Otherwise it asks for transparent huge pages.</summary>
    public bool HugePages { get; init; }

    public bool ChoosesVcpuCpus => Automatic && VcpuAffinity is null;

    /// <summary>Refuses what no host could grant.</summary>
    public void Check()
    {
        if (IoPriority is < -20 or > 19)
        {
            throw new MiniVmmException($"--io-priority: {IoPriority} is not a nice value. Give -20 (first served) to 19.");
        }
    }

    /// <summary>The cores that vCPUs and I/O threads have between them: more than <paramref name="vcpus"/> only if some are left for I/O.</summary>
    public int UsableCores(HostTopology host, int vcpus) =>
        Math.Min(host.Quota, IoAffinity is null ? host.CpusNear(NumaNode).Count : vcpus + IoAffinity.Except((VcpuAffinity ?? []).Take(vcpus)).Count());
}
