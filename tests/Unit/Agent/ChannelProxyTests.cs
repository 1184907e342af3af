using System.Net.Sockets;
using System.Security.Cryptography;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;

namespace MiniVmm.UnitTests.Agent;

public sealed class ChannelProxyTests
{
    [Fact]
    public async Task Visitors_that_use_the_same_numbers_keep_their_streams_apart()
    {
        await using NativeAgent agent = await NativeAgent.StartAsync();

        await Task.WhenAll(Enumerable.Range(0, 4).Select(async status =>
        {
            await using AgentClient visitor = await VisitAsync(agent);
            byte[] input = RandomNumberGenerator.GetBytes(3 * Frame.Window);
            using var output = new MemoryStream();
            using AgentCommand command = visitor.Start(CommandRequest.Of("sh", "-c", $"cat; exit {status}"));

            Assert.Equal(status, await command.RelayAsync(new MemoryStream(input), output, Stream.Null, default));
            Assert.Equal(input, output.ToArray());
        }));
    }

    [Fact]
    public async Task What_a_visitor_leaves_behind_ends_though_nobody_reads_it()
    {
        await using NativeAgent agent = await NativeAgent.StartAsync();
        AgentClient visitor = await VisitAsync(agent);
        await visitor.Start(CommandRequest.Of("yes")).Output.ReadExactlyAsync(new byte[1]);

        await visitor.DisposeAsync();

        // A pause is refused for as long as any command runs.
        using var patience = new CancellationTokenSource(TimeSpan.FromMinutes(1));
        while (await Record.ExceptionAsync(agent.Client.PauseAsync) is not null)
        {
            await Task.Delay(10, patience.Token);
        }
    }

    [Fact]
    public async Task A_visitor_cannot_power_the_guest_off()
    {
        await using NativeAgent agent = await NativeAgent.StartAsync();
        await using AgentClient visitor = await VisitAsync(agent);

        await visitor.PowerOffAsync();

        Assert.IsType<AgentGoneException>(await visitor.Closed);
        await agent.Client.PingAsync(default);
    }

    [Fact]
    public void The_tree_indents_children_and_counts_threads_that_wait_alike()
    {
        string tree = ProcessTree.Draw(
            "1\t0\tS\tpoll\tdo_sys_poll\t/init \n"
            + "7\t9\tD\tfsync(/mnt/f)\tio_schedule\twriter \u001b[2J\n"
            + "9\t1\tS\tfutex\tfutex_wait\tsuite\n9\t1\tS\tfutex\tfutex_wait\tsuite\n9\t1\tR\t\t0\tsuite\n"
            + "20\t21\tS\t\t\tcycle\n21\t20\tS\t\t\tcycle\nbroken off");

        Assert.Equal(
            """
              1 /init  [sleeping in poll, at do_sys_poll]
                9 suite
                    [2 threads sleeping in futex, at futex_wait]
                    [1 thread running]
                  7 writer \x1b[2J  [in uninterruptible sleep in fsync(/mnt/f), at io_schedule]
            """,
            tree);
    }

    private static async Task<AgentClient> VisitAsync(NativeAgent agent)
    {
        (Socket near, Socket far) = SocketPair.Create();
        _ = Task.Run(async () =>
        {
            await using var stream = new NetworkStream(far, ownsSocket: true);
            await new ChannelProxy(agent.Client, stream).ServeAsync();
        });
        var visitor = new AgentClient(new NetworkStream(near, ownsSocket: true), NullLogger.Instance);
        await visitor.Ready;
        return visitor;
    }
}
