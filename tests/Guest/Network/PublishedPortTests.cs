using System.IO.Pipelines;
using System.Net;
using System.Net.Sockets;
using System.Text;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Network;

/// <summary>A published port acts as the server's own would. One guest serves every check, and no client tries twice.</summary>
public sealed class PublishedPortTests : IDisposable
{
    private const int GuestPort = 7, LargestDatagram = 65_507, ChunkBytes = 1 << 16;

    /// <summary>Where the server binds, and where it then sees a client of the host's loopback.</summary>
    private static readonly (string Address, string Peer)[] Bindings =
    [
        ("0.0.0.0", "127.0.0.1"), ("127.0.0.1", "127.0.0.1"), ("127.0.0.53", "127.0.0.1"), ("10.0.2.15", "10.0.2.2"),
        ("::", "::ffff:127.0.0.1"), ("::1", "::1"), ("::only", "::1"),
    ];

    private readonly Scratch _scratch = new();
    private readonly CancellationTokenSource _patience = new(ThisHost.DefaultTimeout);
    private readonly Pipe _orders = new(), _replies = new();
    private readonly StreamReader _replyLines;
    private IPEndPoint[] _places = [];

    public PublishedPortTests() => _replyLines = new StreamReader(_replies.Reader.AsStream());

    private CancellationToken Patience => _patience.Token;

    public void Dispose()
    {
        _replyLines.Dispose();
        _patience.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    public async Task A_published_port_acts_as_the_servers_own()
    {
        Disks.GuestProgram.Build("server", _scratch, "Network");
        await using VirtualMachine vm = await VirtualMachine.StartAsync(new() { Ports = [new(GuestPort), new(GuestPort) { Udp = true }] }, Patience);
        await vm.CopyInAsync(_scratch["server"], "/", Patience);
        var command = new GuestCommand("/server") { Input = _orders.Reader.AsStream(), Output = _replies.Writer.AsStream() };
        Task<CommandResult> server = vm.RunAsync(command, Patience);
        _places = Localhost(vm.HostEndPointOf(GuestPort));

        await AssertRefusedAndReservedAsync();
        foreach ((string address, string peer) in Bindings)
        {
            await CheckConnectionsAsync(address, peer);
            await CheckDatagramsAsync(address, Localhost(vm.HostEndPointOf(GuestPort, udp: true)));
        }

        // The first is more than all the buffers on the way hold. A server on ::1 has init's relay in front of it.
        foreach ((string address, int bulkBytes) in new[] { ("127.0.0.1", 16 << 20), ("::1", 1 << 20) })
        {
            await OrderAsync($"listen {address}");
            Assert.Equal(_places[0], await vm.WaitForPortAsync(GuestPort, cancellation: Patience));
            await CheckResetsAsync();
            await CheckCrowdAsync(address);
            await CheckBulkAsync(address, bulkBytes);
            await OrderAsync("close -");
        }

        await OrderAsync("bind 127.0.0.1");
        Assert.Equal(vm.HostEndPointOf(GuestPort, udp: true), await vm.WaitForPortAsync(GuestPort, udp: true, Patience));
        Assert.True((await vm.ReadCountersAsync(Patience)).Network!.Requests > 0);
        Assert.Contains("is not published", Assert.Throws<MiniVmmException>(() => vm.HostEndPointOf(80)).Message);
        await CheckLastWordsAsync(vm, server);
    }

    private static IPEndPoint[] Localhost(IPEndPoint place)
    {
        bool hasIpv6 = File.Exists("/proc/net/if_inet6") && File.ReadAllText("/proc/net/if_inet6").Contains(" lo\n");
        return hasIpv6 ? [place, new IPEndPoint(IPAddress.IPv6Loopback, place.Port)] : [place];
    }

    private static byte[] Noise(int length)
    {
        byte[] bytes = new byte[length];
        new Random(length).NextBytes(bytes);
        return bytes;
    }

    private async Task CheckConnectionsAsync(string address, string peer)
    {
        await OrderAsync($"listen {address}");
        foreach (IPEndPoint place in _places)
        {
            using Socket client = await ConnectAsync(place);
            await OrderAsync("echo 1", () => AssertEchoedAsync(client, Noise(100), peer));
        }

        await OrderAsync("close -");
        await AssertRefusedAndReservedAsync();
    }

    private async Task CheckDatagramsAsync(string address, IPEndPoint[] places)
    {
        await OrderAsync($"bind {address}");
        foreach (IPEndPoint place in places)
        {
            using var client = new UdpClient(place.AddressFamily);
            client.Connect(place);
            byte[] datagram = Noise(LargestDatagram);
            await client.SendAsync(datagram, Patience);
            await OrderAsync("echo-datagram -");
            Assert.Equal(datagram, (await client.ReceiveAsync(Patience)).Buffer);
        }

        await OrderAsync("close -");
    }

    private async Task CheckResetsAsync()
    {
        using Socket victim = await ConnectAsync(_places[0]);
        await victim.SendAsync(new byte[1], Patience);
        await OrderAsync("reset -");
        var failure = await Assert.ThrowsAsync<SocketException>(async () => await victim.ReceiveAsync(new byte[1], Patience));
        Assert.Equal(SocketError.ConnectionReset, failure.SocketErrorCode);

        using Socket quitter = await ConnectAsync(_places[0]);
        await OrderAsync("await-reset -", async () =>
        {
            await quitter.ReceiveAsync(new byte[1], Patience);
            quitter.Close(timeout: 0);
        });
    }

    private async Task CheckCrowdAsync(string peer)
    {
        const int Clients = 50;
        Socket[] crowd = await Task.WhenAll(Enumerable.Range(0, Clients).Select(_ => ConnectAsync(_places[0])));
        await OrderAsync($"echo {Clients}", () => Task.WhenAll(crowd.Select((client, index) => AssertEchoedAsync(client, Noise(index), peer))));
        Array.ForEach(crowd, client => client.Dispose());
    }

    /// <summary>The client starts to read late, so that the windows close.</summary>
    private async Task CheckBulkAsync(string peer, int bytes)
    {
        using Socket client = await ConnectAsync(_places[0]);
        await OrderAsync("echo 1", () => AssertEchoedAsync(client, Noise(bytes), peer, readsAfter: TimeSpan.FromSeconds(1)));
    }

    /// <summary>The server has ended, and the guest is being powered off, before the client reads.</summary>
    private async Task CheckLastWordsAsync(VirtualMachine vm, Task<CommandResult> server)
    {
        const int Chunks = 32;
        await OrderAsync("listen 0.0.0.0");
        using Socket client = await ConnectAsync(_places[0]);
        await OrderAsync($"send {Chunks}");
        await _orders.Writer.CompleteAsync();
        Assert.Equal(0, (await server).ExitStatus);
        await AssertRefusedAndReservedAsync();

        Task powerOff = vm.DisposeAsync().AsTask();
        await Task.WhenAny(powerOff, Task.Delay(TimeSpan.FromSeconds(1), Patience));
        Assert.Equal(Chunks * ChunkBytes, (await ReadToEndAsync(client)).Length);
        await powerOff;
    }

    private async Task AssertRefusedAndReservedAsync()
    {
        foreach (IPEndPoint place in _places)
        {
            Assert.Equal(SocketError.ConnectionRefused, (await Assert.ThrowsAsync<SocketException>(() => ConnectAsync(place))).SocketErrorCode);

            // .NET binds with SO_REUSEADDR, as most servers do.
            using var rival = new Socket(place.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
            Assert.Equal(SocketError.AddressAlreadyInUse, Assert.Throws<SocketException>(() => rival.Bind(place)).SocketErrorCode);
        }
    }

    /// <summary>The peer's address comes only after the client has closed its own half.</summary>
    private async Task AssertEchoedAsync(Socket client, byte[] bytes, string peer, TimeSpan readsAfter = default)
    {
        Task sending = SendAsync();
        await Task.Delay(readsAfter, Patience);
        byte[] echo = await ReadToEndAsync(client);
        await sending;
        Assert.True(echo.AsSpan().StartsWith(bytes));
        Assert.Equal(peer, Encoding.ASCII.GetString(echo.AsSpan(bytes.Length)));

        async Task SendAsync()
        {
            await client.SendAsync(bytes, Patience);
            client.Shutdown(SocketShutdown.Send);
        }
    }

    private async Task<byte[]> ReadToEndAsync(Socket client)
    {
        using var all = new MemoryStream();
        byte[] chunk = new byte[ChunkBytes];
        for (int count; (count = await client.ReceiveAsync(chunk, Patience)) > 0;)
        {
            all.Write(chunk, 0, count);
        }

        return all.ToArray();
    }

    private async Task<Socket> ConnectAsync(IPEndPoint place)
    {
        var client = new Socket(place.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
        try
        {
            await client.ConnectAsync(place, Patience);
            return client;
        }
        catch
        {
            client.Dispose();
            throw;
        }
    }

    /// <summary>Returns once the server says that it has done so.</summary>
    private async Task OrderAsync(string order, Func<Task>? meanwhile = null)
    {
        await _orders.Writer.WriteAsync(Encoding.ASCII.GetBytes(order + "\n"), Patience);
        await (meanwhile?.Invoke() ?? Task.CompletedTask);
        Assert.Equal(order.Split(' ')[0], await _replyLines.ReadLineAsync(Patience));
    }
}
