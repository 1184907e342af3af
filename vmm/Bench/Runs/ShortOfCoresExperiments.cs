using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Native;
using MiniVmm.Bench.Results;
using static MiniVmm.Bench.Workload;

namespace MiniVmm.Bench.Runs;

/// <summary>Disks and shares on a host that has more threads to run than cores.</summary>
internal static class ShortOfCoresExperiments
{
    private const string Interrupt = "MiniVmm, interrupt";

    public static readonly Experiment BesideLoops = new(
        "native-busy",
        "vhost-user on a cached file, beside two busy loops",
        [RandomReads(1), RandomReads(32)],
        [
            new BusyHostContender(new ServeContender(NativeDisk.Cached)),
            new BusyHostContender(new StorageDaemonContender(NativeDisk.Cached, "io_uring")),
            new BusyHostContender(new StorageDaemonContender(NativeDisk.Cached, "threads")),
        ]);

    public static readonly Experiment FourGuests = new(
        "sharing-guests",
        "Four guests at once on two CPUs",
        [],
        [
            new FourGuestsContender("MiniVmm, exitless", IoMode.Exitless),
            new FourGuestsContender(Interrupt, IoMode.Interrupt),
        ]);

    public static IEnumerable<Target> Targets =>
    [
        new(BesideLoops.Name, RandomReads(1).Name, Metric.Iops, StorageDaemonContender.Peer, 1) { InEveryRound = true },
        new(BesideLoops.Name, RandomReads(32).Name, Metric.Iops, StorageDaemonContender.Peer, 2.5),
        new(FourGuests.Name, FourGuestsContender.Job, Metric.WallTime, Interrupt, 1),
    ];
}
