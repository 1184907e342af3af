using System.Net.Sockets;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.VhostUser;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using Tmds.Linux;
using static MiniVmm.Devices.VhostUser.VhostMessage;

namespace MiniVmm.UnitTests.VhostUser;

/// <summary>The test is a front end that speaks message by message.</summary>
public sealed class SessionTests : IDisposable
{
    private const ulong MemorySize = 0x10000;

    // As in QEMU, the front end's own addresses differ from the guest's.
    private const ulong FrontEndBase = 0x7f00_0000_0000;

    private static readonly QueueLayout Layout = DriverQueue.LayOut(default, 16);
    private static readonly GuestAddress Header = new(0x8000);

    private readonly Disposables _owned = new();
    private readonly RunningServer _server;
    private readonly Socket _socket;
    private readonly VhostChannel _channel;
    private readonly Descriptor _memoryFile;
    private readonly GuestMemory _memory;
    private readonly EventFd _kick;
    private readonly EventFd _call;

    public SessionTests()
    {
        _server = _owned.Add(new RunningServer(_owned.Add(new TemporaryFolder())["socket"], "ram=1M,num_queues=2,queue_size=64"));
        _socket = _owned.Add(_server.Connect());
        _channel = new VhostChannel((int)_socket.Handle);
        _memoryFile = _owned.Add(Descriptor.MemoryFile("guest", (long)MemorySize));
        _memory = _owned.Add(new GuestMemory(new MemoryRegion(default, Mapping.Shared(_memoryFile, (long)MemorySize))));
        (_kick, _call) = (_owned.Add(new EventFd()), _owned.Add(new EventFd()));
    }

    [Fact]
    public void Questions_are_answered_and_orders_acknowledged()
    {
        Assert.Equal(2UL, Ask<ulong>(VhostRequest.GetQueueNum, []));
        Assert.Equal(2048UL, Ask<ulong>(VhostRequest.GetConfig, [.. Bytes(new ConfigWindow(0, 8, 0)), .. new byte[8]], skip: 12));
        Assert.Equal(0UL, Ask<ulong>(VhostRequest.SetOwner, []));
    }

    [Fact]
    public void A_ring_resumes_at_its_base_across_the_wrap_and_says_where_it_stopped()
    {
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All, firstIndex: 65_530);
        StartRing(firstIndex: 65_530);
        for (int count = 0; count < 10; count++)
        {
            Flush(queue);
        }
        Assert.Equal(new VringState(0, 4), Ask<VringState>(VhostRequest.GetVringBase, Bytes(new VringState(0, 0))));

        // What came while it was stopped is served with no kick.
        queue.WantInterrupt(true);
        queue.Add(0);
        queue.Publish();
        Tell(VhostRequest.SetVringKick, Bytes(0UL), _kick);
        AwaitCompletion(queue);
    }

    [Fact]
    public void The_used_index_comes_from_the_ring_and_not_from_the_base()
    {
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All, firstIndex: 3);
        queue.Add(9);
        queue.Add(9);
        queue.Publish();
        StartRing(firstIndex: 5);

        Flush(queue);

        Assert.Equal(4, _memory.Read<RingHeader>(Layout.Used).Index);
    }

    [Fact]
    public void A_write_to_the_configuration_is_declined_and_the_session_goes_on()
    {
        ulong Write(uint flags) => Ask<ulong>(VhostRequest.SetConfig, [.. Bytes(new ConfigWindow(0, 8, flags)), .. new byte[8]]);

        Assert.NotEqual(0UL, Write(flags: 0));
        Assert.Equal(0UL, Write(ConfigWindow.Migration));
        Assert.Equal(2048UL, Ask<ulong>(VhostRequest.GetConfig, [.. Bytes(new ConfigWindow(0, 8, 0)), .. new byte[8]], skip: 12));
    }

    [Fact]
    public void A_ring_with_no_doorbell_is_polled_even_by_a_parked_poller()
    {
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All);
        StartRing();
        Ask<ulong>(VhostRequest.SetVringKick, Bytes((ulong)VringState.NoDoorbell));
        for (int round = 0; round < 3; round++)
        {
            long parks = _server.Disks.Pollers.Pollers[0].Parks;
            Assert.True(SpinWait.SpinUntil(() => _server.Disks.Pollers.Pollers[0].Parks > parks, FakeQueue.Patience));
            Flush(queue);
        }
    }

    [Fact]
    public void A_new_server_finishes_just_what_the_last_one_left_in_flight()
    {
        _channel.Send(VhostRequest.GetInflightFd, MessageFlags.None, Bytes(new InflightDescription(0, 0, 2, (ushort)Layout.Size)));
        using VhostMessage offer = _channel.Receive()!;
        using Descriptor file = offer.TakeDescriptor()!;
        InflightDescription description = offer.Read<InflightDescription>();
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All);
        foreach (ushort head in new ushort[] { 6, 2, 4, 0 })
        {
            AddFlush(queue, head);
        }
        queue.Publish();

        // The server that dies takes three requests, and finishes only the second.
        using (var shared = Mapping.Shared(file, (long)description.Size))
        {
            SplitQueue dying = SplitQueue.TryResume(_memory, Layout, RingFeatures.All, 0, new InflightLog(shared, 0, (int)Layout.Size))!;
            DescriptorChain chain = NewChain();
            Assert.True(dying.TryPop(chain) && dying.TryPop(chain) && dying.TryPop(chain));
            dying.AddUsed(2, 1);
            dying.PublishUsed();
        }

        // QEMU, which could not ask it, gives the used index as the base.
        Tell(VhostRequest.SetInflightFd, Bytes(description), file);
        StartRing(firstIndex: 1);
        Assert.True(SpinWait.SpinUntil(() => _memory.Read<RingHeader>(Layout.Used).Index >= 4, FakeQueue.Patience));
        Assert.Equal(4u, Ask<VringState>(VhostRequest.GetVringBase, Bytes(new VringState(0, 0))).Num);

        List<uint> finished = [];
        while (queue.TryTakeUsed(out UsedElement used))
        {
            finished.Add(used.Head);
        }
        Assert.Equal([2u, 6u, 4u, 0u], finished);
    }

    [Fact]
    public void A_running_ring_survives_a_new_memory_table()
    {
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All);
        StartRing();
        Flush(queue);
        ShareMemory();
        Flush(queue);
    }

    [Fact]
    public void A_broken_ring_rings_the_error_doorbell()
    {
        using var error = new EventFd();
        var queue = new DriverQueue(_memory, Layout, RingFeatures.All);
        queue.Add(head: 16);
        queue.Publish();
        Tell(VhostRequest.SetVringErr, Bytes(0UL), error);
        StartRing();
        Assert.True(SpinWait.SpinUntil(() => error.Clear() > 0, FakeQueue.Patience));
    }

    [Theory]
    [InlineData("version", "version 1")]
    [InlineData("length", "version 1")]
    [InlineData("unknown", "not supported")]
    [InlineData("short", "too short")]
    [InlineData("queue", "names queue 2")]
    [InlineData("config", "past the configuration space")]
    [InlineData("regions", "more than 8 regions")]
    [InlineData("no file", "lacks a region's file")]
    [InlineData("small file", "larger than its file")]
    [InlineData("no doorbell", "has no doorbell")]
    [InlineData("ring size", "queue_size=64")]
    [InlineData("ring place", "outside the shared memory")]
    public void A_bad_message_drops_that_front_end_and_the_next_is_served(string fault, string reason)
    {
        StartRing();
        (VhostRequest request, byte[] payload) = BadMessage(fault);
        uint length = fault == "length" ? uint.MaxValue : (uint)payload.Length;
        if (fault == "small file")
        {
            Tell(request, payload, _memoryFile);
        }
        else
        {
            _socket.Send([.. Bytes(new MessageHeader(request, fault == "version" ? MessageFlags.None : MessageFlags.Version1, length)), .. payload]);
        }

        Assert.Equal(0, _socket.Receive(new byte[1]));
        AssertNextIsServed();
        Assert.Contains(reason, Assert.Single(_server.Log.Lines), StringComparison.Ordinal);
    }

    [Fact]
    public void A_front_end_that_dies_in_mid_message_leaves_no_memory_mapped()
    {
        string inode = $" {(ulong)_memoryFile.Status().st_ino} ";
        int Mappings() => File.ReadLines("/proc/self/maps").Count(line => line.Contains(inode, StringComparison.Ordinal) && line.Contains("memfd:guest", StringComparison.Ordinal));

        StartRing();
        Assert.Equal(2, Mappings());
        _socket.Send(new byte[5]);
        _ = LibC.shutdown((int)_socket.Handle, LibC.SHUT_RDWR);
        AssertNextIsServed();
        Assert.Equal(1, Mappings());
    }

    public void Dispose() => _owned.Dispose();

    private static (VhostRequest, byte[]) BadMessage(string fault) => fault switch
    {
        "unknown" => ((VhostRequest)99, []),
        "short" => (VhostRequest.SetFeatures, [1]),
        "queue" => (VhostRequest.SetVringNum, Bytes(new VringState(2, 16))),
        "config" => (VhostRequest.GetConfig, Bytes(new ConfigWindow(uint.MaxValue, 2, 0))),
        "regions" => (VhostRequest.SetMemTable, Bytes(9UL)),
        "no file" or "small file" => (VhostRequest.SetMemTable, MemoryTable(2 * MemorySize)),
        "no doorbell" => (VhostRequest.SetVringKick, Bytes(0UL)),
        "ring size" => (VhostRequest.SetVringNum, Bytes(new VringState(0, 128))),
        "ring place" => (VhostRequest.SetVringAddr, Bytes(Addresses(FrontEndBase + MemorySize - Layout.Used.Value - 8))),
        _ => (VhostRequest.GetFeatures, []),
    };

    private static byte[] MemoryTable(ulong size) => [.. Bytes(1UL), .. Bytes(new RegionDescription(0, size, FrontEndBase, 0))];

    private static VringAddresses Addresses(ulong start) =>
        new(0, 0, start + Layout.Descriptors.Value, start + Layout.Used.Value, start + Layout.Available.Value, 0);

    private void ShareMemory()
    {
        Tell(VhostRequest.SetMemTable, MemoryTable(MemorySize), _memoryFile);
        Ask<ulong>(VhostRequest.GetFeatures, []);
    }

    private void StartRing(uint firstIndex = 0)
    {
        Tell(VhostRequest.SetFeatures, Bytes(RingFeatures.All | BlockFeatures.Flush));
        Tell(VhostRequest.SetVringNum, Bytes(new VringState(0, Layout.Size)));
        Tell(VhostRequest.SetVringBase, Bytes(new VringState(0, firstIndex)));
        Tell(VhostRequest.SetVringAddr, Bytes(Addresses(FrontEndBase)));
        Tell(VhostRequest.SetVringCall, Bytes(0UL), _call);
        Tell(VhostRequest.SetVringKick, Bytes(0UL), _kick);
        ShareMemory();
    }

    private unsafe DescriptorChain NewChain() => new((iovec*)_owned.Add(Mapping.Anonymous(DescriptorChain.Capacity * sizeof(iovec))).Start);

    private void AddFlush(DriverQueue queue, ushort head)
    {
        _memory.Write(Header, new RequestHeader { Type = RequestType.Flush });
        queue.Descriptors[head] = new() { Address = Header.Value, Length = Request.HeaderLength, Flags = DescriptorFlags.Next, Next = (ushort)(head + 1) };
        queue.Descriptors[head + 1] = new() { Address = Header.Value + Request.HeaderLength, Length = 1, Flags = DescriptorFlags.Write };
        queue.Add(head);
    }

    private void Flush(DriverQueue queue)
    {
        queue.WantInterrupt(true);
        AddFlush(queue, head: 0);
        if (queue.Publish())
        {
            _kick.Ring();
        }
        AwaitCompletion(queue);
    }

    private void AwaitCompletion(DriverQueue queue)
    {
        Assert.True(SpinWait.SpinUntil(() => _call.Clear() > 0, FakeQueue.Patience));
        Assert.True(queue.TryTakeUsed(out UsedElement used));
        Assert.Equal(1u, used.Length);
    }

    private void AssertNextIsServed()
    {
        using var next = new VhostUserFrontEnd(_server.Path, (long)MemorySize, queueSize: 16);
        Assert.Equal(Sizes.MiB, next.Capacity);
    }

    private void Tell(VhostRequest request, byte[] payload, Descriptor? descriptor = null) => _channel.Send(request, MessageFlags.None, payload, descriptor);

    private T Ask<T>(VhostRequest request, byte[] payload, int skip = 0)
        where T : unmanaged
    {
        _channel.Send(request, MessageFlags.NeedReply, payload);
        using VhostMessage reply = _channel.Receive()!;
        Assert.Equal((request, MessageFlags.Reply | MessageFlags.Version1), (reply.Header.Request, reply.Header.Flags));
        return reply.Read<T>(skip);
    }
}
