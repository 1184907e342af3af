using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Entropy;

public sealed class EntropyTests : IDriverNotifier, IDisposable
{
    private const int MemoryBytes = 1 << 20;
    private static readonly GuestAddress Buffer = new(0x1_0000);

    private readonly Disposables _owned = new();
    private readonly SemaphoreSlim _notices = new(0);
    private readonly GuestMemory _memory;
    private readonly DeviceSet _devices;
    private readonly DriverQueue _queue;
    private readonly EventFd _kick;
    private int _resetRequests;

    public EntropyTests()
    {
        _memory = _owned.Add(new GuestMemory(new MemoryRegion(default, Mapping.Guarded(MemoryBytes))));
        _devices = _owned.Add(new DeviceSet([new EntropyPlan()], new(), new RecordedLog()));
        _kick = _owned.Add(new EventFd());
        BuiltDevice device = Assert.Single(_devices.Devices);
        var layout = DriverQueue.LayOut(default, device.Model.MaxQueueSize);
        _queue = new DriverQueue(_memory, layout, RingFeatures.All);
        device.Model.StartQueue(0, new QueueConnection(SplitQueue.TryCreate(_memory, layout, RingFeatures.All)!, _kick, this, RingFeatures.All));
        _owned.Add(device.StartThread!([_kick]));
    }

    [Fact]
    public void Each_buffer_gets_new_bytes_and_is_counted_and_no_poller_runs()
    {
        var seen = new HashSet<string>();
        for (var request = 0; request < 100; request++)
        {
            Assert.Equal(16u, Ask(Buffer.Value, 16));
            seen.Add(Convert.ToHexString(_memory.Slice(Buffer, 16)));
        }

        var stats = Assert.IsType<EntropyStats>(Assert.Single(_devices.ReadStats()));
        Assert.Equal((100, 100, 1600), (seen.Count, stats.Requests, stats.BytesRead));
        Assert.Empty(_devices.Pollers.Pollers);
    }

    [Fact]
    public void A_huge_buffer_is_filled_only_in_part()
    {
        Assert.Equal((uint)EntropyDevice.MostBytes, Ask(Buffer.Value, MemoryBytes / 2));
        Assert.False(_memory.Slice(Buffer + EntropyDevice.MostBytes, 4096).ContainsAnyExcept((byte)0));
    }

    [Fact]
    public void A_buffer_outside_ram_or_one_that_may_not_be_written_comes_back_empty()
    {
        Assert.Equal(0u, Ask(MemoryBytes, 16));
        Assert.Equal(0u, Ask(Buffer.Value, 16, flags: 0));
        Assert.False(_memory.Slice(Buffer, 16).ContainsAnyExcept((byte)0));
        Assert.Equal(16u, Ask(Buffer.Value, 16));
    }

    [Fact]
    public void A_chain_that_loops_asks_for_one_reset()
    {
        Offer(Buffer.Value, 16, DescriptorFlags.Write | DescriptorFlags.Next);
        Assert.True(_notices.Wait(FakeQueue.Patience));
        ((EntropyDevice)_devices.Devices[0].Model).Serve(kicks: 1);

        Assert.Equal((1, 0), (_resetRequests, _devices.ReadStats()[0].Requests));
    }

    public void Dispose()
    {
        _owned.Dispose();
        _notices.Dispose();
    }

    void IDriverNotifier.NotifyUsedBuffers() => _notices.Release();

    void IDriverNotifier.NotifyNeedsReset()
    {
        _resetRequests++;
        _notices.Release();
    }

    private void Offer(ulong address, uint length, DescriptorFlags flags)
    {
        _queue.WantInterrupt(true);
        _queue.Descriptors[0] = new RingDescriptor { Address = address, Length = length, Flags = flags };
        _queue.Add(0);
        if (_queue.Publish())
        {
            _kick.Ring();
        }
    }

    private uint Ask(ulong address, uint length, DescriptorFlags flags = DescriptorFlags.Write)
    {
        Offer(address, length, flags);
        Assert.True(_notices.Wait(FakeQueue.Patience), "No interrupt came.");
        Assert.True(_queue.TryTakeUsed(out UsedElement used));
        return used.Length;
    }
}
