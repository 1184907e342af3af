using MiniVmm.Cli.Bench.Guests;
using MiniVmm.Cli.Bench.Results;
using MiniVmm.Cli.Serve;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Bench.Native;

/// <summary>A vhost-user back end on the real CPU. One polling client drives them all, from a core of its own.</summary>
internal abstract record ServerContender(string Name) : Contender(Name)
{
    public override bool NeedsKvm => false;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        List<Sample> samples = [];
        var cores = CoreSplit.For(loadThreads: 1);
        foreach (Workload workload in workloads)
        {
            // A new server each time: one holds its image's lock, and QEMU's turns away a client that follows another closely.
            string socket = testbed.InMemory(Path.GetRandomFileName());
            await using HostTool server = await HostTool.StartAsync([.. cores?.OnIoCores ?? [], .. Command(testbed, socket)]);
            await server.WaitForSocketAsync(socket, cancellation);
            samples.Add(await Task.Factory.StartNew(() =>
            {
                CpuSet.PinThisThread(cores?.Load ?? CpuSet.Allowed());
                return Measure(server, socket, workload, testbed.Plan.Duration);
            }, cancellation, TaskCreationOptions.LongRunning, TaskScheduler.Default).WaitAsync(cancellation));
        }

        return samples;
    }

    protected abstract string[] Command(Testbed testbed, string socket);

    private Sample Measure(HostTool server, string socket, Workload workload, TimeSpan duration)
    {
        TimeSpan cpuBefore = server.CpuTime();
        ClientResult result = PollingClient.Run(socket, new ClientLoad(workload.Writes, !workload.Sequential, workload.BlockKiB * 1024, workload.Depth, duration));
        double LatencyUs(double percentile) => (double)result.Latency.GetValueAtPercentile(percentile) / Clock.Microsecond;
        return Sample.Of(
            Name,
            workload.Name,
            (Metric.Iops, result.Requests / result.Elapsed.TotalSeconds),
            (Metric.P50, LatencyUs(50)),
            (Metric.P99, LatencyUs(99)),
            (Metric.P999, LatencyUs(99.9)),
            (Metric.Cpu, (server.CpuTime() - cpuBefore).TotalMicroseconds / result.Requests));
    }
}

internal sealed record ServeContender(NativeDisk Disk, string? Tuning = null) : ServerContender(Tuning ?? "minivmm serve")
{
    protected override string[] Command(Testbed testbed, string socket)
    {
        DiskSpec spec = Disk == NativeDisk.Null
            ? DiskSpec.Null(NativeDisk.SizeMiB * Sizes.MiB)
            : DiskSpec.File(Disk.Image(testbed)) with { Direct = Disk == NativeDisk.Direct };
        return [HostTool.MiniVmm, "serve", "--socket", socket, "--disk", spec.ToString(), .. Tuning is null ? [] : (string[])["--tune", Tuning]];
    }
}

/// <param name="Engine">QEMU's <c>aio</c> setting, which a null disk lacks.</param>
internal sealed record StorageDaemonContender(NativeDisk Disk, string? Engine) : ServerContender(Engine is null ? Peer : $"{Peer}, {Engine}")
{
    public const string Peer = HostTool.StorageDaemon;

    protected override string[] Command(Testbed testbed, string socket) =>
    [
        HostTool.Locate(HostTool.StorageDaemon),
        "--object", $"{QemuGuest.PollingThread},id=io",
        "--blockdev", Disk == NativeDisk.Null
            ? $"null-co,node-name=disk,size={NativeDisk.SizeMiB * Sizes.MiB},read-zeroes=on"
            : $"file,node-name=disk,aio={Engine},cache.direct={(Disk == NativeDisk.Direct ? "on" : "off")},filename={HostTool.QemuValue(Disk.Image(testbed))}",
        "--export", $"vhost-user-blk,id=export,node-name=disk,iothread=io,writable=on,addr.type=unix,addr.path={socket}",
    ];
}
