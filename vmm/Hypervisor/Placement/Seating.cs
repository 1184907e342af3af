namespace MiniVmm.Placement;

/// <summary>The threads that a machine will keep busy, and the node that its storage hangs from.</summary>
internal readonly record struct Demand(int Vcpus, int IoThreads, int? DiskNode = null)
{
    /// <summary>The vCPUs should take turns on one CPU, unless the user places them.</summary>
    public bool VcpusTakeTurns { get; init; }
}

/// <summary>Where a machine's threads and memory go.</summary>
/// <param name="Vcpus">A CPU for each vCPU in turn, wrapping round. Empty leaves them free within <paramref name="Free"/>.</param>
/// <param name="IoThreads">The same for the pollers.</param>
/// <param name="Free">The CPUs among which the host's scheduler moves whatever is not pinned.</param>
/// <param name="Node">The node for guest memory, if any.</param>
internal sealed record Seating(int[] Vcpus, int[] IoThreads, int[] Free, int? Node)
{
    /// <summary>For the threads that mostly sleep, and so claim nothing: anywhere but beside those that spin.</summary>
    public int[] Spare => Free.Except([.. Vcpus, .. IoThreads]).ToArray() is [_, ..] spare ? spare : Free;

    public static Seating Choose(PlacementOptions options, HostTopology host, Demand demand, CpuClaims claims)
    {
        Seating seating = demand is { VcpusTakeTurns: true, Vcpus: > 1 } && options.ChoosesVcpuCpus
            ? VcpusTogether(options, host, demand, claims)
            : Apart(options, host, demand, claims);
        claims.KeepOnly([.. seating.Vcpus, .. seating.IoThreads]);
        return seating;
    }

    /// <summary>
    /// When one emulated CPU patches code while another runs it, the second can keep a half-patched copy, and Linux dies with
    /// "Oops: int3". On one CPU, the vCPUs only take turns.
    /// </summary>
    private static Seating VcpusTogether(PlacementOptions options, HostTopology host, Demand demand, CpuClaims claims)
    {
        Seating seating = Apart(options, host, demand with { Vcpus = 1 }, claims);
        int[] candidates = [.. seating.Free.Shuffle().OrderBy(seating.IoThreads.Contains)];
        return seating.Vcpus is [] ? seating with { Vcpus = claims.TryClaim(candidates.Except(seating.IoThreads), 1) ?? candidates[..1] } : seating;
    }

    /// <summary>The user's wishes first. Then a CPU of its own for every other thread, on one node if possible; failing that, for none.</summary>
    private static Seating Apart(PlacementOptions options, HostTopology host, Demand demand, CpuClaims claims)
    {
        var asked = new Seating(options.VcpuAffinity ?? [], options.IoAffinity ?? [], [.. host.CpusNear(options.NumaNode).Select(cpu => cpu.Id)], options.NumaNode);
        asked.CheckAgainst(host);
        int[] taken = [.. asked.Vcpus.Take(demand.Vcpus), .. asked.IoThreads.Take(demand.IoThreads)];
        claims.TryClaim(taken, taken.Length);

        // Pinning pays by keeping pollers and vCPUs apart. Under a quota the CPUs are shared with strangers whose claims we cannot see.
        if (!options.Automatic || demand.IoThreads == 0 || host.Quota < host.Cpus.Count)
        {
            return asked;
        }

        int vcpus = asked.Vcpus is [] ? demand.Vcpus : 0;
        int ioThreads = asked.IoThreads is [] ? demand.IoThreads : 0;
        foreach (int? node in options.NumaNode is null ? NodesByPreference(host, demand, taken) : [options.NumaNode])
        {
            if (GroupsByPreference(host.CpusNear(node), taken).Select(group => claims.TryClaim(group.Except(taken), vcpus + ioThreads)).FirstOrDefault(won => won is not null) is { } cpus)
            {
                return new Seating([.. asked.Vcpus, .. cpus[..vcpus]], [.. asked.IoThreads, .. cpus[vcpus..]], [.. host.CpusNear(node).Select(cpu => cpu.Id)], node);
            }
        }

        return asked;
    }

    /// <summary>The node of the threads that the user pinned, or else the disk's before the others. Null, for no one node, comes last.</summary>
    private static IEnumerable<int?> NodesByPreference(HostTopology host, Demand demand, int[] taken)
    {
        IEnumerable<int> nodes = host.Nodes.Where(node => host.Nodes.Count > 1
            && host.Cpus.Any(cpu => cpu.Node == node)
            && host.Cpus.All(cpu => cpu.Node == node || !taken.Contains(cpu.Id)));
        return [.. nodes.Shuffle().OrderBy(node => node != demand.DiskNode).Select(node => (int?)node), null];
    }

    /// <summary>Fast whole cores under one cache, that of the user's pinned threads first; then any. The start is random, since VMMs in other containers cannot see our claims.</summary>
    private static IEnumerable<IEnumerable<int>> GroupsByPreference(IReadOnlyList<HostCpu> cpus, int[] taken)
    {
        int start = cpus[Random.Shared.Next(cpus.Count)].Id;
        HostCpu[] ranked = [.. cpus.OrderBy(cpu => (cpu.Sibling, cpu.IsSlow, cpu.Id < start))];
        IEnumerable<IEnumerable<HostCpu>> caches = ranked.Where(cpu => cpu is { Sibling: 0, IsSlow: false }).GroupBy(cpu => cpu.Cache)
            .OrderBy(cache => !cpus.Any(cpu => cpu.Cache == cache.Key && taken.Contains(cpu.Id)));
        return caches.Append(ranked).Select(group => group.Select(cpu => cpu.Id));
    }

    private void CheckAgainst(HostTopology host)
    {
        var allowed = host.Cpus.Select(cpu => cpu.Id).ToList();
        if (Vcpus.Concat(IoThreads).Except(allowed).ToList() is [var outside, ..])
        {
            throw new MiniVmmException($"Cannot pin a thread to CPU {outside}, which this process may not use. Choose from {string.Join(',', allowed)}.");
        }

        if (Node is { } node && !host.Nodes.Contains(node))
        {
            throw new MiniVmmException($"--numa-node: this host has no memory on node {node}. Choose from {string.Join(',', host.Nodes)}.");
        }
    }
}
