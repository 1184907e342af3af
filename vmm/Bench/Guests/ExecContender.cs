using System.Diagnostics;

namespace MiniVmm.Bench.Guests;

/// <summary>Times a whole <c>minivmm exec NAME -- true</c>, in a guest like the one that <see cref="TimedRunContender"/> starts.</summary>
internal sealed record ExecContender(string Name) : Contender(Name)
{
    public const string Exec = "MiniVmm, exec in a running guest";

    private const string Ready = "ready";

    public override bool NeedsKvm => false;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        // A run holds the guest, and not start, so that it cannot outlive the benchmark.
        string guest = $"bench-{Environment.ProcessId}";
        await using HostTool run = await HostTool.StartAsync(
        [
            HostTool.MiniVmm, "run", "--name", guest, "--lab", "always", "--memory", $"{GuestSetup.MemoryMiB}",
            "--disk", TimedRunContender.Image(testbed),
            .. testbed.Plan.Kernel is { } kernel ? ["--kernel", kernel] : (string[])[],
            "--", "sh", "-c", $"echo {Ready}; read -r _",
        ]);
        await run.WaitForLineAsync(Ready, cancellation);

        var clock = Stopwatch.StartNew();
        await HostTool.RunAsync([HostTool.MiniVmm, "exec", guest, "--", "true"], cancellation);
        TimeSpan taken = clock.Elapsed;
        await HostTool.RunAsync([HostTool.MiniVmm, "stop", guest], cancellation);
        return [Sample.Of(Name, TimedRunContender.Run, [(Metric.WallTime, taken.TotalMilliseconds)])];
    }
}
