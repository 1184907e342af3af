using System.Diagnostics;

namespace MiniVmm.Bench.Jobs;

/// <summary>What else the host does while a job is timed.</summary>
/// <param name="BusyLoops">Shell loops that never rest.</param>
/// <param name="RunsAtOnce">How many copies of the job start together. The time is the last one's.</param>
internal sealed record HostLoad(int BusyLoops = 0, int RunsAtOnce = 1);

/// <summary>Times whole runs of each <see cref="Job"/> on a host with no KVM, from the start of the process.</summary>
internal abstract record JobContender(string Name, HostLoad Load) : Contender(Name)
{
    public override bool NeedsKvm => false;

    public override TimeSpan Allowance => TimeSpan.FromMinutes(20);

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        await PrepareAsync(testbed, cancellation);
        List<HostTool> loops = [];
        try
        {
            while (loops.Count < Load.BusyLoops)
            {
                loops.Add(await HostTool.StartAsync("sh", "-c", "while :; do :; done"));
            }

            List<Sample> samples = [];
            foreach (Job job in Job.All)
            {
                string[] folders = [.. Enumerable.Range(0, Load.RunsAtOnce).Select(_ => job.Lay(testbed))];
                var clock = Stopwatch.StartNew();
                await Task.WhenAll(folders.Select(folder => RunAsync(job, folder, testbed, cancellation)));
                samples.Add(Sample.Of(Name, job.Name, [(Metric.WallTime, clock.Elapsed.TotalMilliseconds)]));
            }

            return samples;
        }
        finally
        {
            foreach (HostTool loop in loops)
            {
                await loop.DisposeAsync();
            }
        }
    }

    /// <summary>Does whatever only a first run would have to.</summary>
    protected abstract Task PrepareAsync(Testbed testbed, CancellationToken cancellation);

    protected abstract Task RunAsync(Job job, string folder, Testbed testbed, CancellationToken cancellation);
}

/// <summary>A warm <c>minivmm run --root / --share .</c>, with every other setting at its default.</summary>
internal sealed record MiniVmmJobs(HostLoad Load) : JobContender("MiniVmm", Load)
{
    /// <summary>The start of a command that enters a lab of its own.</summary>
    public static string[] Run(Testbed testbed) =>
        [HostTool.MiniVmm, "run", "--lab", "always", .. testbed.Plan.Kernel is { } kernel ? ["--kernel", kernel] : (string[])[]];

    protected override Task PrepareAsync(Testbed testbed, CancellationToken cancellation) =>
        RunAsync(["true"], testbed.OnStorage(""), testbed, cancellation);

    protected override Task RunAsync(Job job, string folder, Testbed testbed, CancellationToken cancellation) =>
        RunAsync(job.CommandIn(folder), folder, testbed, cancellation);

    private static Task<string> RunAsync(string[] command, string folder, Testbed testbed, CancellationToken cancellation) =>
        HostTool.RunAsync(["env", "-C", folder, .. Run(testbed), "--root", "/", "--share", ".", "--", .. command], cancellation);
}
