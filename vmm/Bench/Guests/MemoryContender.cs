namespace MiniVmm.Bench.Guests;

/// <summary>Each round is a later look at the same run, so growth shows in the range.</summary>
internal sealed record MemoryContender(string Name, string Disk) : WholeRunContender(Name, Disk, IoMode.Exitless, ReadsPerRound: 30_000)
{
    protected override Task<(Metric, double)[]> LookAsync(HostTool vmm, TimeSpan duration, CancellationToken cancellation) =>
        Task.FromResult(ResidentMemory.Of(vmm.Process));
}
