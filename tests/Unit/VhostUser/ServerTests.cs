using System.Net.Sockets;
using MiniVmm.Bench.Native;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.VhostUser;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.VhostUser;

public sealed class ServerTests : IDisposable
{
    private static readonly ClientLoad Reads = new(Write: false, Random: true, BlockSize: 4096, Depth: 8, TimeSpan.FromMilliseconds(20));

    private readonly ScratchImage _image = new();

    private string SocketPath => _image.Folder["socket"];

    [Theory]
    [InlineData(IoMode.HostPoll)]
    [InlineData(IoMode.Interrupt)]
    public void One_polling_client_after_another_is_served_and_both_sides_count_the_same(IoMode mode)
    {
        using (var server = new RunningServer(SocketPath, _image.Path, mode))
        {
            ClientResult writes = PollingClient.Run(SocketPath, Reads with { Write = true, Random = false });
            ClientResult reads = PollingClient.Run(SocketPath, Reads);

            DiskStats stats = server.Disks.ReadStats()[0];
            Assert.Equal((writes.Requests, reads.Requests, reads.Requests, 0), (stats.Writes, stats.Reads, reads.Latency.TotalCount, stats.Errors));
            Assert.InRange(reads.Requests, Reads.Depth, long.MaxValue);
            Assert.Empty(server.Log.Lines);
        }
        Assert.NotEqual(_image.Original[..4096], _image.Contents[..4096]);
    }

    [Fact]
    public void The_client_reports_a_failed_request_and_a_missing_server()
    {
        using (new RunningServer(SocketPath, _image.Spec("readonly")))
        {
            Assert.Contains("failed a request", Refusal(() => PollingClient.Run(SocketPath, Reads with { Write = true })), StringComparison.Ordinal);
        }
        Assert.Contains(SocketPath, Refusal(() => PollingClient.Run(SocketPath, Reads)), StringComparison.Ordinal);
    }

    [Fact]
    public void The_socket_is_private_and_goes_with_a_server_that_stops_under_a_front_end()
    {
        VhostUserFrontEnd frontEnd;
        using (new RunningServer(SocketPath))
        {
            Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, File.GetUnixFileMode(SocketPath));
            frontEnd = new VhostUserFrontEnd(SocketPath, memoryBytes: 1 << 16, queueSize: 16);
        }
        frontEnd.Dispose();
        Assert.False(Path.Exists(SocketPath));
    }

    [Fact]
    public void A_socket_that_nobody_listens_on_is_replaced()
    {
        using var abandoned = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        abandoned.Bind(new UnixDomainSocketEndPoint(SocketPath));
        using var server = new RunningServer(SocketPath);
        Assert.NotEqual(0, PollingClient.Run(SocketPath, Reads).Requests);
    }

    [Fact]
    public void A_live_socket_or_a_file_is_left_alone()
    {
        using var server = new RunningServer(SocketPath);
        Assert.All([SocketPath, _image.Path], taken => Assert.Contains("another server or a file", Refusal(() => new VhostUserServer(taken)), StringComparison.Ordinal));
        Assert.NotEqual(0, PollingClient.Run(SocketPath, Reads).Requests);
        Assert.Equal(_image.Original, _image.Contents);
    }

    [Theory]
    [InlineData("missing/socket", 1, "folder that exists")]
    [InlineData("long", 30, "1 to 107 bytes")]
    public void A_path_that_cannot_be_a_socket_is_refused(string name, int repeats, string remedy) =>
        Assert.Contains(remedy, Refusal(() => new VhostUserServer(_image.Folder[string.Concat(Enumerable.Repeat(name, repeats))])), StringComparison.Ordinal);

    public void Dispose() => _image.Dispose();

    private static string Refusal(Func<object> attempt) => Assert.Throws<MiniVmmException>(attempt).Message;
}
