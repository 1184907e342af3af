namespace MiniVmm.Bench.Native;

/// <summary>Another contender, beside two loops that never sleep. They run on its cores, wherever the host puts them.</summary>
internal sealed record BusyHostContender(Contender Inner) : Contender(Inner.Name)
{
    public override bool NeedsKvm => Inner.NeedsKvm;

    public override object Resource => Inner.Resource;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(
        Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        string[] loop = [.. CoreSplit.OnTwoCores, "sh", "-c", "while :; do :; done"];
        await using HostTool first = await HostTool.StartAsync(loop);
        await using HostTool second = await HostTool.StartAsync(loop);
        return await Inner.MeasureAsync(testbed, workloads, cancellation);
    }
}
