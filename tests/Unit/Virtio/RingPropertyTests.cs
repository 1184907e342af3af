using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using Xunit.Abstractions;
using static MiniVmm.UnitTests.Virtio.RingState;

namespace MiniVmm.UnitTests.Virtio;

/// <summary>
/// After any ring state, every byte of RAM and of the disk is what <see cref="ModelDevice"/> says.
/// The test's own thread takes the poller's place, so that a million states need no million thread switches.
/// </summary>
public sealed class RingPropertyTests : IDriverNotifier, IDisposable
{
    private readonly Disposables _owned = new();
    private readonly ITestOutputHelper _output;
    private readonly GuestMemory _memory;
    private readonly BlockQueue _queue;
    private readonly EventFd _kick;
    private int _resetsAsked;

    public RingPropertyTests(ITestOutputHelper output)
    {
        _output = output;
        _kick = _owned.Add(new EventFd());
        _memory = _owned.Add(new GuestMemory(new(default, Mapping.Guarded(RegionSize)), new(new GuestAddress(RegionSize), Mapping.Guarded(RegionSize))));
        MemoryDisk disk = _owned.Add(new MemoryDisk(DiskSpec.Ram(DiskSize) with { QueueSize = QueueSize }));
        var trace = new QueueTrace(null, 0, 0);
        unsafe
        {
            _queue = _owned.Add(new BlockQueue(disk, new Doorbells(null, trace), batch: 1, new DiskLog(NullLogger.Instance, "disk"), trace));
        }
    }

    [Fact]
    public void Any_ring_state_has_the_models_result() => Check(20_000);

    [Fact]
    [Trait("Duration", "Long")]
    public void A_million_ring_states_have_the_models_result() => Check(1_000_000);

    public void Dispose() => _owned.Dispose();

    void IDriverNotifier.NotifyUsedBuffers()
    {
        // The test reads the used ring itself.
    }

    void IDriverNotifier.NotifyNeedsReset() => _resetsAsked++;

    private void Check(int states)
    {
        RingState fill = WholeDisk(RequestType.Write);
        RingState readBack = WholeDisk(RequestType.Read);
        byte[] disk = new byte[DiskSize];
        Dictionary<RingOutcome, int> outcomes = [];
        Any.Check(states, state =>
        {
            Assert.Equal(RingOutcome.Ok, ServeBoth(fill, disk));
            RingOutcome outcome = ServeBoth(state, disk);
            outcomes[outcome] = outcomes.GetValueOrDefault(outcome) + 1;
            Assert.Equal(RingOutcome.Ok, ServeBoth(readBack, disk));
        });

        // A generator that only made nonsense would prove little.
        _output.WriteLine(string.Join(", ", outcomes));
        Assert.All(Enum.GetValues<RingOutcome>(), outcome => Assert.InRange(outcomes.GetValueOrDefault(outcome), states / 200, states));
    }

    private RingOutcome ServeBoth(RingState state, byte[] disk)
    {
        byte[] ram = state.ToRam();
        Span<byte> low = _memory.Slice(default, RegionSize);
        Span<byte> high = _memory.Slice(new GuestAddress(RegionSize), RegionSize);
        ram.AsSpan(..RegionSize).CopyTo(low);
        ram.AsSpan(RegionSize..).CopyTo(high);

        _resetsAsked = 0;
        _queue.Connect(new QueueConnection(SplitQueue.TryCreate(_memory, Layout, RingFeatures.All, state.FirstIndex)!, _kick, this, BlockFeatures.Flush));
        _queue.TakeRequests();
        _queue.Disconnect();

        RingOutcome outcome = new ModelDevice(ram, disk).Serve(state);
        Assert.Equal(outcome == RingOutcome.Broken ? 1 : 0, _resetsAsked);
        Assert.Equal((RegionSize, RegionSize), (low.CommonPrefixLength(ram), high.CommonPrefixLength(ram.AsSpan(RegionSize))));
        return outcome;
    }
}
