using MiniVmm.Bench.Jobs;
using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Runs;

/// <summary>Whole runs on a host with no KVM, beside what a user would pick instead, on a quiet host and on a busy one.</summary>
internal static class JobExperiments
{
    public static readonly Experiment Quiet = Of("jobs-quiet", "Whole jobs with no KVM, on a quiet host", new HostLoad());
    public static readonly Experiment Busy = Of("jobs-busy", "Whole jobs with no KVM, beside two busy loops", new HostLoad(BusyLoops: 2));
    public static readonly Experiment Four = Of("jobs-four", "Whole jobs with no KVM, four runs at once", new HostLoad(RunsAtOnce: 4));

    public static readonly Experiment Streams = new("streams", "Bulk data with no KVM", [],
        [new BulkContender(UsesShare: false), new BulkContender(UsesShare: true)]);

    public static Experiment[] All => [Quiet, Busy, Four];

    public static IEnumerable<Target> Targets =>
    [
        .. OnEachJob(Quiet, 0.9),
        .. OnEachJob(Busy, 1),
        .. OnEachJob(Four, 1),
        new(Streams.Name, BulkContender.Out, Metric.WallTime, BulkContender.Share, 2),
        new(Streams.Name, BulkContender.In, Metric.WallTime, BulkContender.Share, 2),
    ];

    private static Experiment Of(string name, string title, HostLoad load) =>
        new(name, title, [], [new MiniVmmJobs(load), new QemuJobs(load, UsesVirtiofsd: false), new QemuJobs(load, UsesVirtiofsd: true)]);

    private static IEnumerable<Target> OnEachJob(Experiment experiment, double bound) =>
        from peer in new[] { QemuJobs.Plain, QemuJobs.WithVirtiofsd }
        from job in Job.All
        select new Target(experiment.Name, job.Name, Metric.WallTime, peer, bound);
}
