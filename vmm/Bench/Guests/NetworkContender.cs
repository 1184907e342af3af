using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace MiniVmm.Bench.Guests;

/// <summary>A client on the host, and busybox's <c>nc</c> in the guest behind published ports. Both VMMs use libslirp.</summary>
/// <param name="Name">For tables.</param>
/// <param name="Qemu">Null for MiniVmm.</param>
internal sealed record NetworkContender(string Name, QemuSetup? Qemu) : Contender(Name)
{
    public const string RoundTrips = "64-byte requests answered";
    public const string Download = "MiB from the guest";
    public const string Upload = "MiB to the guest";

    private const int EchoPort = 7, SinkPort = 9, SourcePort = 19, RequestBytes = 64, ChunkBytes = 64 << 10;
    private const double MiBPerByte = 1.0 / (1 << 20);

    private static readonly int[] GuestPorts = [EchoPort, SinkPort, SourcePort];
    private static readonly TimeSpan WarmUp = TimeSpan.FromMilliseconds(200);
    private static readonly string StartServers = $$"""
        serve() { port=$1; shift; setsid nc -ll -p $port -e "$@" </dev/null >/dev/null 2>&1 & }
        serve {{EchoPort}} dd bs={{ChunkBytes}}; serve {{SinkPort}} dd bs={{ChunkBytes}} of=/dev/null; serve {{SourcePort}} dd bs={{ChunkBytes}} if=/dev/zero
        until [ $(netstat -ltn | grep -c LISTEN) = {{GuestPorts.Length}} ]; do sleep 0.1; done
        """;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        Served served = await testbed.KeepAsync(this, () => BootAsync(testbed, cancellation));
        await served.Guest.PrepareOnceAsync(nameof(StartServers), () => served.Guest.RunScriptAsync(StartServers, cancellation));
        byte[] chunk = new byte[ChunkBytes];
        return
        [
            await RunAsync(RoundTrips, EchoPort, server =>
            {
                server.Write(chunk, 0, RequestBytes);
                server.ReadExactly(chunk, 0, RequestBytes);
                return 1;
            }),
            await RunAsync(Download, SourcePort, server => server.ReadAtLeast(chunk, 1) * MiBPerByte),
            await RunAsync(Upload, SinkPort, server =>
            {
                server.Write(chunk);
                return ChunkBytes * MiBPerByte;
            }),
        ];

        async Task<Sample> RunAsync(string workload, int port, Func<NetworkStream, double> step)
        {
            await Task.Run(() => Converse(served.HostPorts[port], WarmUp, step, awaitsEnd: port == SinkPort), cancellation).WaitAsync(cancellation);
            Reading before = await served.Guest.ReadAsync(cancellation);
            (double items, TimeSpan time) = await Task.Run(() => Converse(served.HostPorts[port], testbed.Plan.Duration, step, awaitsEnd: port == SinkPort), cancellation)
                .WaitAsync(cancellation);
            Reading after = await served.Guest.ReadAsync(cancellation);
            return Sample.Of(Name, workload, (Metric.Rate, items / time.TotalSeconds), (Metric.Exits, (after.Exits - before.Exits) / items));
        }
    }

    /// <summary>The clock starts after the first step, and with <paramref name="awaitsEnd"/> runs until the guest has taken all that was sent.</summary>
    private static (double Items, TimeSpan Time) Converse(int port, TimeSpan duration, Func<NetworkStream, double> step, bool awaitsEnd)
    {
        // Small buffers, or the host's own would take seconds of an upload at once.
        using var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true, SendBufferSize = 2 * ChunkBytes };
        socket.Connect(IPAddress.Loopback, port);
        using var server = new NetworkStream(socket);
        step(server);
        long start = Stopwatch.GetTimestamp();
        double items = 0;
        while (Stopwatch.GetElapsedTime(start) < duration)
        {
            items += step(server);
        }

        if (awaitsEnd)
        {
            socket.Shutdown(SocketShutdown.Send);
            server.CopyTo(Stream.Null);
        }

        return (items, Stopwatch.GetElapsedTime(start));
    }

    // QEMU cannot tell which port it took.
    private static Dictionary<int, int> FreePorts()
    {
        TcpListener[] held = [.. GuestPorts.Select(_ => new TcpListener(IPAddress.Loopback, 0))];
        Array.ForEach(held, listener => listener.Start());
        var ports = GuestPorts.Zip(held, (guest, listener) => (guest, ((IPEndPoint)listener.LocalEndpoint).Port)).ToDictionary();
        Array.ForEach(held, listener => listener.Dispose());
        return ports;
    }

    private async Task<Served> BootAsync(Testbed testbed, CancellationToken cancellation)
    {
        Dictionary<int, int> ports = FreePorts();
        string forwards = string.Concat(ports.Select(port => $",hostfwd=tcp:127.0.0.1:{port.Value}-:{port.Key}"));
        var options = new VmOptions { Ports = [.. ports.Select(port => new PortSpec(port.Key) { HostPort = port.Value })] };
        return new Served(
            Qemu is null
                ? await MiniVmmGuest.BootAsync(testbed.Plan, options, CoreSplit.For(1), cancellation)
                : await QemuGuest.BootAsync(Qemu, testbed, cancellation, "-netdev", $"user,id=net,ipv4=on,ipv6=off{forwards}", "-device", "virtio-net-device,netdev=net"),
            ports);
    }

    private sealed record Served(BenchGuest Guest, Dictionary<int, int> HostPorts) : IAsyncDisposable
    {
        public ValueTask DisposeAsync() => Guest.DisposeAsync();
    }
}
