using System.Net.Sockets;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.VhostUser;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.VhostUser;

/// <summary>A disk served on a socket, from a thread of its own.</summary>
internal sealed class RunningServer : IDisposable
{
    private readonly CancellationTokenSource _stop = new();
    private readonly VhostUserServer _server;
    private readonly Task _serving;

    public RunningServer(string path, string disk = "ram=1M", IoMode mode = IoMode.HostPoll)
    {
        Path = path;
        _server = new VhostUserServer(path);
        Disks = new DiskArray([DiskSpec.Parse(disk)], new IoOptions { Mode = mode, LongestChain = VhostUserServer.LongestChain }, Log);
        _serving = Task.Factory.StartNew(() => _server.Run(Disks.Devices[0], Log, _stop.Token), default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    public string Path { get; }

    public RecordedLog Log { get; } = new();

    public DiskArray Disks { get; }

    /// <summary>A front end that has said nothing yet. A read from it gives up in the end.</summary>
    public Socket Connect()
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified) { ReceiveTimeout = (int)FakeQueue.Patience.TotalMilliseconds };
        socket.Connect(new UnixDomainSocketEndPoint(Path));
        return socket;
    }

    /// <summary>Also asserts that the server stops, and that nothing had ended it before.</summary>
    public void Dispose()
    {
        _stop.Cancel();
        Assert.True(_serving.Wait(FakeQueue.Patience));
        Disks.Dispose();
        _server.Dispose();
        _stop.Dispose();
    }
}
