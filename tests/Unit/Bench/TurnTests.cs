using MiniVmm.Bench;
using MiniVmm.Bench.Results;

namespace MiniVmm.UnitTests.Bench;

public sealed class TurnTests
{
    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_contender_that_stalls_is_ended_and_started_anew(int stalls)
    {
        var peer = new StallingPeer(stalls);

        Assert.Single(await TakeTurnAsync(peer));
        Assert.Equal((stalls + 1, stalls), (peer.Starts, peer.Ends));
    }

    [Fact]
    public async Task A_second_stall_ends_the_benchmark_and_names_the_contender()
    {
        var peer = new StallingPeer(Stalls: 2);

        var failure = await Assert.ThrowsAsync<MiniVmmException>(() => TakeTurnAsync(peer));

        Assert.StartsWith("\"peer\" gave no result", failure.Message, StringComparison.Ordinal);
        Assert.Equal(2, peer.Ends);
    }

    private static Task<IReadOnlyList<Sample>> TakeTurnAsync(Contender peer) =>
        new Turn(peer, [], new Testbed(new TestbedPlan(TimeSpan.Zero, Kernel: null))) { Patience = TimeSpan.FromMilliseconds(10) }.TakeAsync(default);

    /// <summary>While it stalls it ignores cancellation too, as a blocked read does.</summary>
    private sealed record StallingPeer(int Stalls) : Contender("peer"), IAsyncDisposable
    {
        public int Starts { get; private set; }

        public int Ends { get; private set; }

        public override object Resource => Name;

        public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
        {
            await testbed.KeepAsync(Resource, () =>
            {
                Starts++;
                return Task.FromResult(this);
            });
            await Task.Delay(Starts <= Stalls ? Timeout.Infinite : 0, CancellationToken.None);
            return [Sample.Of(Name, "reads", (Metric.Iops, 1))];
        }

        public ValueTask DisposeAsync()
        {
            Ends++;
            return ValueTask.CompletedTask;
        }
    }
}
