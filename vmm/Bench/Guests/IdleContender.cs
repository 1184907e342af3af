using System.Diagnostics;

namespace MiniVmm.Bench.Guests;

/// <summary>What a guest costs its host after its disk has gone quiet.</summary>
internal sealed record IdleContender(string Name, IoMode Mode) : WholeRunContender(Name, "null=1G", Mode, ReadsPerRound: 100)
{
    protected override async Task<(Metric, double)[]> LookAsync(HostTool vmm, TimeSpan duration, CancellationToken cancellation)
    {
        // Linux reports CPU time in steps of 10 ms, so a small share needs a longer look.
        (TimeSpan before, Stopwatch clock) = (vmm.CpuTime(), Stopwatch.StartNew());
        await Task.Delay(2 * duration, cancellation);
        return [(Metric.IdleCpu, 100 * (vmm.CpuTime() - before) / clock.Elapsed)];
    }
}
