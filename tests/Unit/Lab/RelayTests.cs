using System.Net.Sockets;
using System.Security.Cryptography;
using MiniVmm.Devices.Host;
using MiniVmm.Lab.Remote;

namespace MiniVmm.UnitTests.Lab;

public sealed class RelayTests : IDisposable
{
    private const int Hang = 60_000;

    private readonly List<Stream> _streams = [];
    private readonly Relay _caller;
    private readonly Relay _monitor;

    public RelayTests()
    {
        (Socket near, Socket far) = SocketPair.Create();
        Stream callerSide = StreamOf(near), monitorSide = StreamOf(far);
        (_caller, _monitor) = (new Relay(callerSide, callerSide), new Relay(monitorSide, monitorSide));
    }

    public void Dispose() => _streams.ForEach(stream => stream.Dispose());

    [Fact(Timeout = Hang)]
    public async Task A_console_that_is_not_read_holds_up_only_its_writer_and_loses_nothing()
    {
        byte[] said = RandomNumberGenerator.GetBytes(8 << 20);
        NetworkStream guestConsole = Bridge(_monitor, ParcelKind.Console), userConsole = Bridge(_caller, ParcelKind.Console);
        NetworkStream guestChannel = Bridge(_monitor, ParcelKind.Channel), userChannel = Bridge(_caller, ParcelKind.Channel);
        Task saying = SayAsync(guestConsole, said);

        Task sending = SayAsync(guestChannel, said);
        Assert.Equal(said, await HearAsync(userChannel));
        _monitor.Post(ParcelKind.News, [42]);
        Assert.Equal([42], (await _caller.Messages.ReadAsync()).Payload);

        Assert.False(saying.IsCompleted);
        Assert.Equal(said, await HearAsync(userConsole));
        await Task.WhenAll(saying, sending);
    }

    [Fact(Timeout = Hang)]
    public async Task When_the_other_side_vanishes_everything_ends()
    {
        NetworkStream userConsole = Bridge(_caller, ParcelKind.Console);

        await _streams[1].DisposeAsync();

        Assert.Empty(await HearAsync(userConsole));
        Assert.False(await _caller.Messages.WaitToReadAsync());
    }

    private static async Task SayAsync(NetworkStream stream, byte[] bytes)
    {
        await stream.WriteAsync(bytes);
        stream.Socket.Shutdown(SocketShutdown.Send);
    }

    private static async Task<byte[]> HearAsync(Stream stream)
    {
        using var heard = new MemoryStream();
        await stream.CopyToAsync(heard);
        return heard.ToArray();
    }

    private NetworkStream Bridge(Relay relay, ParcelKind kind)
    {
        (Socket near, Socket far) = SocketPair.Create();
        _ = relay.BridgeAsync(kind, far);
        return StreamOf(near);
    }

    private NetworkStream StreamOf(Socket socket)
    {
        var stream = new NetworkStream(socket, ownsSocket: true);
        _streams.Add(stream);
        return stream;
    }
}
