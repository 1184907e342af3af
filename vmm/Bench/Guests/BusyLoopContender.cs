namespace MiniVmm.Bench.Guests;

/// <summary>Disk reads, a loop that never sleeps, or both at once. The loop is a fio job whose requests go nowhere.</summary>
internal sealed record BusyLoopContender(string Name, GuestSetup Setup, bool Reads, bool Loops) : Contender(Name)
{
    private static readonly string[] Loop = ["--name=loop", "--new_group", "--ioengine=null", "--size=1g"];

    public override object Resource => Setup;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BenchGuest guest = await testbed.KeepAsync(Setup, () => Setup.BootAsync(testbed, cancellation));
        Workload workload = workloads.Single();
        IReadOnlyList<FioResult> results = await guest.RunJobsAsync(
            [.. Fio.Lasting(testbed.Plan.Duration), .. Reads ? Fio.Job(workload, "/dev/vda") : [], .. Loops ? Loop : []], cancellation);
        return [Sample.Of(Name, workload.Name, [.. Reads ? results[0].Speed() : [], .. Loops ? [(Metric.LoopRate, results[^1].Iops)] : ((Metric, double)[])[]])];
    }
}
