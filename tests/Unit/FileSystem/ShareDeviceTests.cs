using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>A share on real pollers, with the test as the driver of its request queue.</summary>
public sealed class ShareDeviceTests : IDriverNotifier, IFileServer
{
    private const int MemoryBytes = 1 << 20, SlotBytes = 0x4000, RequestQueue = 1;

    private readonly Disposables _owned = new();
    private readonly ManualResetEventSlim _storage = new(initialState: true);
    private readonly FakeShare _share;
    private readonly GuestMemory _memory;
    private readonly IVirtioDevice _device;
    private readonly DeviceSet _devices;
    private readonly DriverQueue _queue;
    private readonly EventFd _kick;
    private readonly RecordedLog _log = new();
    private long _allocated;
    private int _resetRequests;

    public ShareDeviceTests()
    {
        _share = _owned.Add(new FakeShare());
        _memory = _owned.Add(new GuestMemory(new MemoryRegion(default, Mapping.Guarded(MemoryBytes))));
        _kick = _owned.Add(new EventFd());
        _devices = _owned.Add(new DeviceSet([new SharePlan("tag", "name", 0)], new(), _log, new DeviceLinks { Shares = [this] }));
        _device = _devices.Devices[0].Model;
        var layout = DriverQueue.LayOut(default, _device.MaxQueueSize);
        _queue = new DriverQueue(_memory, layout, RingFeatures.All);
        _device.StartQueue(RequestQueue, new QueueConnection(SplitQueue.TryCreate(_memory, layout, RingFeatures.All)!, _kick, this, RingFeatures.All));
    }

    [Fact]
    public unsafe void It_names_its_tag_and_counts_every_request_on_the_flag_page()
    {
        Offer(0, new FuseRequest(Opcode.Forget) { Room = 0 }.With(1ul));
        Assert.Null(Reap().Reply);
        Assert.Equal(0, Ask(new FuseRequest(Opcode.Statfs)).Error);
        var line = &((QueueLines*)(_device.SharedRegion!.Start + sizeof(FlagHeader)))[RequestQueue].Host;

        Assert.Equal("tag".PadRight(VirtioFsProtocol.TagBytes, '\0') + "\x01\0\0\0", Encoding.ASCII.GetString(_device.Config));
        Assert.True(SpinWait.SpinUntil(() => Volatile.Read(ref line->Completed) == 2, FakeQueue.Patience));
        Assert.Equal((FlagPage.TransportRegion, 2), (_device.SharedRegionNumber, _devices.ReadStats()[0].Requests));
    }

    [Fact]
    public void A_sync_that_waits_holds_up_no_other_request()
    {
        var file = _share.Create("f");
        _storage.Reset();
        Offer(1, new FuseRequest(Opcode.Fsync, file).With(default(FsyncIn)));

        Assert.Equal(4u, Ask(new FuseRequest(Opcode.Write, file).With(new WriteIn { Size = 4 }).Data("data")).As<WriteOut>().Size);
        _storage.Set();
        (var slot, var reply) = Reap();
        Assert.Equal((1, 0), (slot, reply!.Error));
    }

    [Fact]
    public void Requests_allocate_nothing_once_the_table_has_grown()
    {
        void Round()
        {
            var file = Ask(new FuseRequest(Opcode.Create).With(new CreateIn(O_RDWR, 0b110_000_000, 0, 0)).Named("f")).As<EntryOut>().Nodeid;
            FuseRequest[] requests =
            [
                new FuseRequest(Opcode.Write, file).With(new WriteIn { Size = 4 }).Data("data"), new FuseRequest(Opcode.Read, file).With(new ReadIn { Size = 4 }),
                new(Opcode.Release, file), new FuseRequest(Opcode.Lookup).Named("f"), new FuseRequest(Opcode.Open, file).With(default(OpenIn)), new(Opcode.Release, file),
                new(Opcode.Getattr, file), new FuseRequest(Opcode.Readdirplus).With(new ReadIn { Size = 4096 }), new FuseRequest(Opcode.Unlink).Named("f"),
            ];
            Assert.All(requests, request => Assert.Equal(0, Ask(request).Error));
            _share.Forget(file);
        }

        Round();
        _allocated = 0;
        Enumerable.Range(0, 50).ToList().ForEach(_ => Round());
        Assert.Equal(0, _allocated);
    }

    [Fact]
    public void A_buffer_outside_ram_fails_its_request_and_a_loop_asks_for_a_reset()
    {
        Offer(0, new FuseRequest(Opcode.Statfs), replyAt: MemoryBytes);
        Assert.Null(Reap().Reply);
        Assert.Equal(0, Ask(new FuseRequest(Opcode.Statfs)).Error);

        _queue.Descriptors[0] = new RingDescriptor { Length = 1, Flags = DescriptorFlags.Next };
        Publish(0);
        Assert.True(SpinWait.SpinUntil(() => Volatile.Read(ref _resetRequests) == 1, FakeQueue.Patience));
    }

    public void Dispose()
    {
        _storage.Set();
        _device.StopQueue(RequestQueue);
        _owned.Dispose();
        _storage.Dispose();
    }

    uint IFileServer.Serve(DescriptorChain chain)
    {
        if (FuseMessage.Waits(chain))
        {
            _storage.Wait();
        }
        var before = GC.GetAllocatedBytesForCurrentThread();
        var written = _share.Server.Serve(chain);
        _allocated += GC.GetAllocatedBytesForCurrentThread() - before;
        return written;
    }

    void IDriverNotifier.NotifyUsedBuffers()
    {
        // This driver polls.
    }

    void IDriverNotifier.NotifyNeedsReset() => Interlocked.Increment(ref _resetRequests);

    private static GuestAddress RequestOf(int slot) => new(0x1_0000 + ((ulong)slot * 2 * SlotBytes));

    private FuseReply Ask(FuseRequest request)
    {
        Offer(0, request);
        (var slot, var reply) = Reap();
        Assert.Equal(0, slot);
        return reply!;
    }

    private void Offer(int slot, FuseRequest request, ulong? replyAt = null)
    {
        var bytes = request.Bytes;
        bytes.CopyTo(_memory.Slice(RequestOf(slot), SlotBytes));
        _queue.Descriptors[2 * slot] = new RingDescriptor { Address = RequestOf(slot).Value, Length = (uint)bytes.Length, Flags = DescriptorFlags.Next, Next = (ushort)((2 * slot) + 1) };
        _queue.Descriptors[(2 * slot) + 1] = new RingDescriptor { Address = replyAt ?? RequestOf(slot).Value + SlotBytes, Length = (uint)request.Room, Flags = DescriptorFlags.Write };
        Publish(slot);
    }

    private void Publish(int slot)
    {
        _queue.Add((ushort)(2 * slot));
        if (_queue.Publish())
        {
            _kick.Ring();
        }
    }

    private (int Slot, FuseReply? Reply) Reap()
    {
        UsedElement used = default;
        Assert.True(SpinWait.SpinUntil(() => _queue.TryTakeUsed(out used), FakeQueue.Patience));
        var slot = (int)used.Head / 2;
        return (slot, FuseReply.Read(_memory.Slice(RequestOf(slot) + SlotBytes, (int)used.Length)));
    }
}
