using MiniVmm.Devices.Host;

namespace MiniVmm.Bench.Native;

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
