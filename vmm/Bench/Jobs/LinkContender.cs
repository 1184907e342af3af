using System.Diagnostics;
using System.Globalization;

namespace MiniVmm.Bench.Jobs;

/// <summary>Two guests that talk over TCP, wherever this host runs them. Both contenders use the same two.</summary>
/// <param name="UsesLink">Or else one publishes a port, and the other connects to it through the host's loopback.</param>
internal sealed record LinkContender(bool UsesLink) : Contender(UsesLink ? "a link" : Ports)
{
    public const string Ports = "published ports";
    public const string Bulk = "100 MiB from one guest to another";

    private const int Mebibytes = 100;
    private const int Port = 5000;

    public override bool NeedsKvm => false;

    public override object Resource => typeof(Cluster);

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        Cluster cluster = await testbed.KeepAsync(Resource, () => StartAsync(testbed, cancellation));
        Task<CommandResult> receiving = cluster["server"].RunAsync(Shell($"nc -l -p {Port} -e dd of=/dev/null bs=64k"), cancellation);
        int published = (await cluster["server"].WaitForPortAsync(Port, cancellation: cancellation)).Port;
        string place = UsesLink ? $"server {Port}" : $"10.0.2.2 {published}";

        long before = await BytesReceivedAsync(cluster["server"], cancellation);
        var clock = Stopwatch.StartNew();
        await cluster["client"].RunAsync(Shell($"nc {place} -e dd if=/dev/zero bs=64k count={Mebibytes * 16}"), cancellation);
        await receiving;
        double milliseconds = clock.Elapsed.TotalMilliseconds;
        if (await BytesReceivedAsync(cluster["server"], cancellation) - before < Mebibytes << 20)
        {
            throw new MiniVmmException($"Not all the bytes came over {Name}, so its time means nothing.");
        }

        return [Sample.Of(Name, Bulk, [(Metric.WallTime, milliseconds)])];
    }

    private static GuestCommand Shell(string script) => new("sh", "-ec", script);

    private static async Task<Cluster> StartAsync(Testbed testbed, CancellationToken cancellation)
    {
        var cluster = new Cluster();
        var options = new VmOptions { Kernel = testbed.Plan.Kernel, Logger = Progress.Log };
        try
        {
            await cluster.StartAsync("server", options with { Ports = [new PortSpec(Port)] }, cancellation);
            await cluster.StartAsync("client", options with { Network = NetworkAccess.HostLoopback }, cancellation);
            return cluster;
        }
        catch
        {
            await cluster.DisposeAsync();
            throw;
        }
    }

    private async Task<long> BytesReceivedAsync(VirtualMachine server, CancellationToken cancellation)
    {
        CommandResult count = await server.RunAsync(Shell($"cat /sys/class/net/eth{(UsesLink ? 1 : 0)}/statistics/rx_bytes"), cancellation);
        return long.Parse(count.Output, CultureInfo.InvariantCulture);
    }
}
