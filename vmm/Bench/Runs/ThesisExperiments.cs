using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Native;
using static MiniVmm.Bench.Workload;

namespace MiniVmm.Bench.Runs;

/// <summary>The experiments of the thesis that MiniVmm's design comes from, scaled to a small machine.</summary>
internal static class ThesisExperiments
{
    private static readonly Workload[] Reads = [RandomReads(1), RandomReads(32)];
    private static readonly string[] Files = ["/dev/vda", "/dev/vdb", "/dev/vdc", "/dev/vdd"];
    private static readonly int[] DiskCounts = [1, 2, 4];

    // One boot of each VMM serves the first three experiments.
    private static readonly MiniVmmSetup Ours = new() { Disks = [.. Files.Select(_ => Medium.File), Medium.Null, Medium.Ram] };
    private static readonly QemuSetup Qemu = new() { Disks = [.. Files.Select(_ => Medium.File), Medium.Null] };

    public static Experiment[] All =>
    [
        // The writes come first, so that the reads find the RAM disk filled.
        new("thesis-storage", "Null, RAM and file disks, and the bare host", [RandomWrites(32), RandomReads(32)],
        [
            new GuestContender("MiniVmm, file", Ours),
            new GuestContender("MiniVmm, RAM", Ours) { Devices = ["/dev/vdf"] },
            new GuestContender("MiniVmm, null", Ours) { Devices = ["/dev/vde"] },
            new GuestContender("QEMU, file", Qemu),
            new GuestContender("QEMU, null", Qemu) { Devices = ["/dev/vde"] },
            new HostFioContender(NativeDisk.GuestImage, "psync"),
        ]),
        new("thesis-disks", "One to four disks, with a job for each", [RandomReads(8)],
        [
            .. DiskCounts.Select(count => new GuestContender($"MiniVmm, {count} of 4 disks", Ours) { Devices = Files[..count] }),
            new GuestContender("elastic=off, 4 of 4 disks", Ours with { Tuning = "elastic=off" }) { Devices = Files },
            .. DiskCounts.Select(count => new GuestContender($"QEMU, {count} of 4 disks", Qemu) { Devices = Files[..count] }),
        ]),
        new("thesis-depths", "Queue depth", [.. Enumerable.Range(0, 6).Select(power => RandomReads(1 << power))],
            [new GuestContender("MiniVmm", Ours), new GuestContender("QEMU", Qemu)]),
        new("thesis-queues", "Two vCPUs and two jobs on one disk", Reads, [TwoJobs("a queue for each vCPU", queues: 2), TwoJobs("one shared queue", queues: 1)]),
        new("thesis-guest", "Each mechanism off, in a guest", Reads,
        [
            new GuestContender("all on", new MiniVmmSetup()),
            Tuned("early-completion=off"),
            Tuned("peek=off"),
            Tuned("hybrid=off"),
            new GuestContender("no placement", new MiniVmmSetup(Pinning: Pinning.None)),
            new GuestContender("no guest poller", new MiniVmmSetup(IoMode.HostPoll)),
            new GuestContender("no poller at all", new MiniVmmSetup(IoMode.Interrupt)),
        ]),
        HostMechanisms("thesis-host-direct", "Each mechanism changed, on a direct file", NativeDisk.Direct, "batch=1", "waiter=thread", "host-spin=0"),
        HostMechanisms("thesis-host-cached", "Each mechanism changed, on a cached file", NativeDisk.Cached, "batch=1", "inline-io=off", "host-spin=0"),
    ];

    private static GuestContender TwoJobs(string name, int queues) =>
        new(name, new MiniVmmSetup { Cpus = 2, Queues = queues }) { Devices = ["/dev/vda", "/dev/vda"] };

    private static GuestContender Tuned(string tuning) => new(tuning, new MiniVmmSetup(Tuning: tuning));

    private static Experiment HostMechanisms(string name, string title, NativeDisk disk, params string[] tunings) =>
        new(name, title, Reads, [new ServeContender(disk), .. tunings.Select(tuning => new ServeContender(disk, tuning))]);
}
