using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Guests;

/// <summary>fio's direct reads of one file on a shared folder.</summary>
internal sealed record ShareDataContender(string Name, ShareSetup Setup) : Contender(Name)
{
    // Plain reads, as most programs make them.
    private static readonly string[] Options = ["--ioengine=psync"];

    public override object Resource => Setup;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BenchGuest guest = await Setup.KeepAsync(testbed, cancellation);
        IReadOnlyList<Window> windows = await guest.MeasureAsync(workloads, [$"{ShareSetup.Mount}/{ShareSetup.LargeFile}"], Options, testbed.Plan.Duration, cancellation);
        return [.. workloads.Zip(windows, (workload, window) => Sample.Of(Name, workload.Name, [.. window.Fio.Speed(), (Metric.Exits, window.ExitsPerRequest)]))];
    }
}
