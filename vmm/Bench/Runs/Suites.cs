using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Native;
using MiniVmm.Bench.Results;
using static MiniVmm.Bench.Workload;

namespace MiniVmm.Bench.Runs;

/// <summary>Which contenders meet on which workloads, and the ratios that MiniVmm aims for.</summary>
internal static class Suites
{
    public const string Default = "headline";

    private const string Alone = "only the ";
    private const string Interrupt = "MiniVmm, interrupt";
    private const string HostPoll = "MiniVmm, host-poll";
    private const string RamDisk = "MiniVmm, RAM disk";
    private const string NullBlk = "null_blk in the guest";
    private const string QemuPlain = "QEMU, no iothread";
    private const string QemuIoThread = "QEMU, polling iothread";
    private const string QemuPollQueue = "QEMU, iothread + poll queue";
    private const string Warm = "MiniVmm, warm";
    private const string Cold = "MiniVmm, cold";
    private const string FirstRun = "MiniVmm, first run";
    private const string Unpinned = ", unpinned";

    public static readonly string[] Names =
    [
        Default, "guest", "programs", "shares", "9p", "network", "link", "native", "thesis", "sharing", "powercut", "startup", "no-kvm",
        "jobs", "jobs-quiet", "jobs-busy", "jobs-four", "streams", "transports", "all",
    ];

    private static readonly Workload[] Reads = [RandomReads(1), RandomReads(32)];
    private static readonly Workload[] Others = [RandomWrites(1), RandomWrites(32), SequentialReads, SequentialWrites];

    private static readonly MiniVmmSetup Exitless = new();
    private static readonly GuestContender Ours = new("MiniVmm, exitless", Exitless);

    private static readonly GuestContender[] BestPeers =
    [
        new(QemuIoThread, new QemuSetup()),
        new(QemuIoThread + Unpinned, new QemuSetup(Pinned: false)),
        new(QemuPollQueue, new QemuSetup(PollQueue: true)),
        new(QemuPollQueue + Unpinned, new QemuSetup(PollQueue: true, Pinned: false)),
    ];

    private static readonly Experiment Guest = new("guest", "A guest's disk on a cached file", [.. Reads, .. Others],
    [
        Ours,
        new GuestContender(HostPoll, Exitless with { Mode = IoMode.HostPoll }),
        new GuestContender(Interrupt, Exitless with { Mode = IoMode.Interrupt }),
        new GuestContender(QemuPlain, new QemuSetup(IoThreads: false)),
        .. BestPeers,
    ]);

    // One guest has all three, so that whatever differs between boots cancels out. Each disk is gone through once first, since
    // only one round could meet a cold file or untouched RAM.
    private static readonly MiniVmmSetup FileAndRam = new() { Disks = [Medium.StoredFile, Medium.Ram] };

    private static readonly Experiment Backings = new("guest-backing", "A host's file, a RAM disk, and no disk at all", Reads,
    [
        new GuestContender("MiniVmm, a host's file", FileAndRam) { Script = "[ -e /read ] || dd if=/dev/vda of=/dev/null bs=1M iflag=direct; touch /read" },
        new GuestContender(RamDisk, FileAndRam) { Devices = ["/dev/vdb"], Script = "[ -e /filled ] || dd if=/dev/zero of=/dev/vdb bs=1M count=64 oflag=direct; touch /filled" },
        new GuestContender(NullBlk, FileAndRam) { Devices = ["/dev/nullb0"], Script = "[ -e /dev/nullb0 ] || modprobe null_blk irqmode=0 gb=1" },
    ]);

    private static readonly Experiment Programs = new("programs", "Programs on ext4, on a cached file", [],
    [
        new ProgramContender(Ours.Name, Exitless),
        new ProgramContender(QemuIoThread, new QemuSetup()),
        new ProgramContender(QemuIoThread + Unpinned, new QemuSetup(Pinned: false)),
    ]);

    private static readonly Experiment NativeNull = new("native-null", "vhost-user on a null disk", Reads,
        [new ServeContender(NativeDisk.Null), new StorageDaemonContender(NativeDisk.Null, Engine: null)]);

    private static readonly Experiment NativeDirect = OnFile("native-direct", "vhost-user on a file, direct", NativeDisk.Direct, ["io_uring", "native"], ["io_uring", "libaio", "psync"]);
    private static readonly Experiment NativeCached = OnFile("native-cached", "vhost-user on a cached file", NativeDisk.Cached, ["io_uring", "threads"], ["io_uring", "psync"]);

    private static readonly Experiment NativeOverlay = new("native-overlay", "vhost-user on a cached file, through overlayfs", Reads,
        [new OverlayContender(), new ServeContender(NativeDisk.Cached)]);

    private static readonly Experiment BusyLoop = new("sharing-vcpu", "Reads and a busy loop on one vCPU", [RandomReads(1)],
    [
        new BusyLoopContender("together", Exitless, Reads: true, Loops: true),
        new BusyLoopContender(Alone + "reads", Exitless, Reads: true, Loops: false),
        new BusyLoopContender(Alone + "loop", Exitless, Reads: false, Loops: true),
    ]);

    private static readonly Experiment OneCore = new("sharing-core", "The vCPU and the I/O thread on one host core", Reads,
    [
        Ours with { Setup = new MiniVmmSetup(Pinning: Pinning.OneCore) },
        new GuestContender("MiniVmm, yield=off", new MiniVmmSetup(Tuning: "yield=off", Pinning: Pinning.OneCore)),
        new GuestContender(Interrupt, new MiniVmmSetup(IoMode.Interrupt, Pinning: Pinning.OneCore)),
    ]);

    private static readonly Experiment Idle = new("sharing-idle", "Host CPU for an idle guest", [],
        [new IdleContender(Ours.Name, IoMode.Exitless), new IdleContender(Interrupt, IoMode.Interrupt)]);

    private static readonly Experiment Startup = new("startup", "From the VMM's start to the guest's init", [],
        [new BootContender("MiniVmm", IsQemu: false), new BootContender("QEMU microvm", IsQemu: true)]);

    private static readonly Experiment WarmStart = new("startup-warm", "A whole run on KVM", [],
        [new TimedRunContender(Warm) { OnKvm = true }, new TimedRunContender(Cold, Boot: "cold") { OnKvm = true }]);

    private static readonly Experiment NoKvm = new("no-kvm", "A whole run on a host with no KVM", [],
    [
        new TimedRunContender(Warm),
        new ExecContender(ExecContender.Exec),
        new EmulatingQemuContender("QEMU microvm, emulating"),
        new TimedRunContender("MiniVmm, warm, --root / --share .") { MoreOptions = ["--root", "/", "--share", "."] },
        new TimedRunContender(Cold, Boot: "cold"),
        new TimedRunContender(FirstRun) { IsFirstRun = true },
    ]);

    private static readonly Experiment Memory = new("memory", "The VMM's memory beyond guest RAM", [],
        [new MemoryContender("1 GiB disk", "null=1G"), new MemoryContender("1 TiB disk", "null=1T")]);

    public static IEnumerable<Target> Targets =>
    [
        .. OnReads(Guest, QemuIoThread, 10, 3),
        .. OnReads(Guest, QemuPollQueue, 3, 2),
        .. OnReads(Guest, Interrupt, 1, 1).Select(target => target with { Ours = HostPoll }),
        .. OnReads(Backings, RamDisk, 0.5, 0.5),
        .. OnReads(Backings, NullBlk, 0.6, 0.8).Select(target => target with { Ours = RamDisk }),
        new(Programs.Name, ProgramContender.Commits, Metric.Rate, QemuIoThread, 1.5),
        new(Programs.Name, ProgramContender.Unpacking, Metric.Rate, QemuIoThread, 1),
        new(Guest.Name, RandomReads(32).Name, Metric.Cpu, QemuIoThread, 1),
        new(Guest.Name, RandomReads(32).Name, Metric.P99, QemuIoThread, 1),
        .. NoSlower(Guest, "QEMU"),
        .. OnReads(NativeNull, StorageDaemonContender.Peer, 3, 1.5),
        .. OnReads(NativeCached, StorageDaemonContender.Peer, 3, 4),
        new(NativeCached.Name, RandomReads(32).Name, Metric.Iops, HostFioContender.Peer, 2.5),
        new(NativeCached.Name, RandomWrites(1).Name, Metric.Iops, HostFioContender.Peer, 0.55),
        new(NativeCached.Name, RandomWrites(32).Name, Metric.Iops, HostFioContender.Peer, 0.8),
        .. OnReads(NativeOverlay, ServeContender.Ours, 0.8, 0.8),
        .. NoSlower(NativeCached, StorageDaemonContender.Peer),
        .. OnReads(NativeDirect, HostFioContender.Peer, 0.9, 0.9),
        .. NoSlower(NativeDirect, StorageDaemonContender.Peer),
        new(BusyLoop.Name, RandomReads(1).Name, Metric.Iops, Alone, 0.25),
        new(BusyLoop.Name, RandomReads(1).Name, Metric.LoopRate, Alone, 0.25),
        .. OnReads(OneCore, Interrupt, 0.8, 0.8),
        new(Startup.Name, BootContender.Boot, Metric.TimeToInit, "QEMU", 0.75),
        new(WarmStart.Name, TimedRunContender.Run, Metric.WallTime, Cold, 0.2),
        .. ShortOfCoresExperiments.Targets,
        .. ShareExperiments.Targets,
        .. PowerCutExperiments.Targets,
        .. NetworkExperiment.Targets,
        LinkExperiment.Target,
        .. JobExperiments.Targets,
        .. TransportExperiment.Targets,
        new(NoKvm.Name, TimedRunContender.Run, Metric.WallTime, "QEMU", 0.25),
        new(NoKvm.Name, TimedRunContender.Run, Metric.WallTime, Warm, 0.33) { Ours = ExecContender.Exec },
        new(NoKvm.Name, TimedRunContender.Run, Metric.WallTime, Cold, 1.33) { Ours = FirstRun },
    ];

    public static Experiment[] Find(string suite) => suite switch
    {
        Default => [.. new[] { Guest with { Contenders = [Ours, .. BestPeers] }, Backings, NativeNull, NativeDirect, NativeCached }.Select(full => full with { Workloads = Reads })],
        "guest" => [Guest, Backings],
        "transports" => [TransportExperiment.Reads],
        "programs" => [Programs],
        "shares" => ShareExperiments.All,
        "9p" => [ShareExperiments.FilesOverNineP],
        "link" => [LinkExperiment.Bulk],
        "network" => [NetworkExperiment.Tcp],
        "native" => [NativeNull, NativeDirect, NativeOverlay, ShortOfCoresExperiments.BesideLoops, NativeCached],
        "powercut" => PowerCutExperiments.All,
        "thesis" => ThesisExperiments.All,
        "sharing" => [BusyLoop, OneCore, ShortOfCoresExperiments.FourGuests, Idle],
        "startup" => [Startup, WarmStart, Memory],
        "no-kvm" => [NoKvm],
        "jobs" => JobExperiments.All,
        "jobs-quiet" => [JobExperiments.Quiet],
        "jobs-busy" => [JobExperiments.Busy],
        "jobs-four" => [JobExperiments.Four],
        "streams" => [JobExperiments.Streams],

        // The cached writes of the native suite come last, since the host goes on writing them back.
        "all" => Find("guest,transports,programs,shares,9p,network,link,thesis,sharing,powercut,startup,no-kvm,jobs,streams,native"),
        _ when suite.Contains(',') => [.. suite.Split(',').SelectMany(Find).DistinctBy(experiment => experiment.Name)],
        _ => throw new MiniVmmException($"'{suite}' is not a suite. Use one of: {string.Join(", ", Names)}."),
    };

    private static Experiment OnFile(string name, string title, NativeDisk disk, string[] daemonEngines, string[] fioEngines) => new(name, title, [.. Reads, .. Others],
    [
        new ServeContender(disk),
        .. daemonEngines.Select(engine => new StorageDaemonContender(disk, engine)),
        .. fioEngines.Select(engine => new HostFioContender(disk, engine)),
    ]);

    private static IEnumerable<Target> OnReads(Experiment experiment, string peer, params double[] bounds) =>
        Reads.Zip(bounds, (workload, bound) => new Target(experiment.Name, workload.Name, Metric.Iops, peer, bound));

    private static IEnumerable<Target> NoSlower(Experiment experiment, string peer) =>
        Others.Select(workload => new Target(experiment.Name, workload.Name, Metric.Iops, peer, 1));
}
