using System.Net.Sockets;
using System.Runtime.InteropServices;
using CsCheck;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Net;

/// <summary>The card on real pollers, with the test as its driver and as the stack at the far end of its link.</summary>
public sealed class NetDeviceTests : IDriverNotifier, IDisposable
{
    private const int MemoryBytes = 4 << 20, SlotBytes = 0x2000;
    private const ulong Outgoing = 0x2_0000, Incoming = 0x10_0000;

    private readonly Disposables _owned = new();
    private readonly GuestMemory _memory;
    private readonly DeviceSet _devices;
    private readonly IVirtioDevice _card;
    private readonly NetworkStream _stack;
    private readonly EventFd[] _kicks;
    private readonly DriverQueue[] _queues = new DriverQueue[2];
    private readonly RecordedLog _log = new();
    private int _resetRequests;

    public NetDeviceTests()
    {
        (Socket near, Socket far) = SocketPair.Create();
        _stack = _owned.Add(new NetworkStream(near, ownsSocket: true) { ReadTimeout = (int)FakeQueue.Patience.TotalMilliseconds });
        _memory = _owned.Add(new GuestMemory(new MemoryRegion(default, Mapping.Guarded(MemoryBytes))));
        _kicks = [_owned.Add(new EventFd()), _owned.Add(new EventFd())];
        _devices = _owned.Add(new DeviceSet([new NetPlan()], new(), _log, new DeviceLinks { Network = _owned.Add(far).SafeHandle }));
        _card = _devices.Devices[0].Model;
        _owned.Add(_devices.Devices[0].StartThread!(_kicks));
        Start(_card.Features);
    }

    [Fact]
    public void A_frame_leaves_whole_and_says_where_its_checksum_belongs()
    {
        // The example of RFC 1071, section 3, with an odd byte after it.
        byte[] frame = [.. new byte[14], 0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7, 0, 0, 0x01];
        Send(new NetHeader { Flags = NetHeaderFlags.NeedsCsum, CsumStart = 14, CsumOffset = 8 }, frame);
        byte[] sent = Sent(out UnfinishedChecksum checksum);
        Assert.True(checksum.TryFinish(sent));
        Assert.Equal([.. frame[..22], 0x21, 0x0d, 0x01], sent);
        Assert.False(checksum.TryFinish(sent.AsSpan(..23)));

        byte[] largest = Request.Pattern(NetLimits.LargestFrame);
        Send(default, largest);
        Assert.Equal(largest, Sent(out _));
    }

    [Fact]
    public void A_large_frame_waits_for_buffers_and_is_spread_over_them()
    {
        byte[] frame = Request.Pattern(5000);
        Arrive(frame);
        OfferBuffer(0, 2000);
        OfferBuffer(1, 2000);
        Assert.False(SpinWait.SpinUntil(() => _queues[NetDevice.Receive].TryTakeUsed(out _), 50));
        OfferBuffer(2, 2000);

        byte[] bytes = [.. Received(), .. Received(), .. Received()];
        Assert.Equal(new NetHeader { Flags = NetHeaderFlags.DataValid, NumBuffers = 3 }, MemoryMarshal.Read<NetHeader>(bytes));
        Assert.Equal(frame, bytes[NetHeader.Size..]);
        Assert.Equal((1, 5000), _devices.ReadStats()[0] is NetStats stats ? (stats.Requests, stats.BytesReceived) : default);
    }

    [Fact]
    public void A_driver_that_cannot_merge_loses_only_the_frame_that_is_too_large()
    {
        Restart(features: 0);
        Arrive(new byte[3000]);
        Arrive(Request.Pattern(100));
        OfferBuffer(0, 2000);
        OfferBuffer(1, 2000);

        Assert.Empty(Received());
        Assert.Equal(Request.Pattern(100), Received()[NetHeader.Size..]);
    }

    [Fact]
    public void Hostile_descriptors_and_headers_leave_a_card_that_works_after_a_reset()
    {
        Gen<RingDescriptor> descriptors = Gen.Select(
            Gen.OneOf(Gen.ULong[Outgoing, MemoryBytes], Gen.ULong), Gen.OneOf(Gen.UInt[0, 40], Gen.UInt[0, 70_000], Gen.UInt), Gen.UShort[0, 7], Gen.UShort[0, 8],
            (address, length, flags, next) => new RingDescriptor { Address = address, Length = length, Flags = (DescriptorFlags)flags, Next = next });
        Gen.Select(descriptors.Array[8], Gen.UShort.Array[6]).Check(200, generated =>
        {
            (RingDescriptor[] table, ushort[] header) = generated;
            Send(MemoryMarshal.Read<NetHeader>(MemoryMarshal.AsBytes(header.AsSpan())), new byte[header[1] % 2000]);
            Arrive(new byte[header[2] % 3000]);
            foreach (int queue in new[] { NetDevice.Receive, NetDevice.Transmit })
            {
                table.CopyTo(_queues[queue].Descriptors);
                Offer(queue, 0);
            }

            Thread.Sleep(1);
            Restart(_card.Features);
            while (_stack.DataAvailable)
            {
                Assert.InRange(Sent(out _).Length, NetLimits.EthernetHeader, NetLimits.LargestFrame);
            }
        });

        Assert.True(_resetRequests > 0);
        Send(default, Request.Pattern(77));
        Assert.Equal(Request.Pattern(77), Sent(out _));
    }

    public void Dispose()
    {
        Stop();
        _owned.Dispose();
    }

    void IDriverNotifier.NotifyUsedBuffers()
    {
        // This driver polls.
    }

    void IDriverNotifier.NotifyNeedsReset() => Interlocked.Increment(ref _resetRequests);

    private void Start(ulong features)
    {
        features |= RingFeatures.All;
        foreach (int queue in new[] { NetDevice.Receive, NetDevice.Transmit })
        {
            var layout = DriverQueue.LayOut(new GuestAddress((ulong)queue * 0x8000), _card.MaxQueueSize);
            _queues[queue] = new DriverQueue(_memory, layout, features);
            _card.StartQueue(queue, new QueueConnection(SplitQueue.TryCreate(_memory, layout, features)!, _kicks[queue], this, features));
        }
    }

    private void Stop() => Array.ForEach([NetDevice.Receive, NetDevice.Transmit], _card.StopQueue);

    private void Restart(ulong features)
    {
        Stop();
        Start(features);
    }

    private void Offer(int queue, ushort head)
    {
        _queues[queue].Add(head);
        if (_queues[queue].Publish())
        {
            _kicks[queue].Ring();
        }
    }

    private UsedElement Reap(int queue)
    {
        UsedElement used = default;
        Assert.True(SpinWait.SpinUntil(() => _queues[queue].TryTakeUsed(out used), FakeQueue.Patience));
        return used;
    }

    private void Send(NetHeader header, byte[] frame)
    {
        _memory.Write(new GuestAddress(Outgoing), header);
        frame.CopyTo(_memory.Slice(new GuestAddress(Outgoing + NetHeader.Size), frame.Length));
        _queues[NetDevice.Transmit].Descriptors[0] = new RingDescriptor { Address = Outgoing, Length = (uint)(NetHeader.Size + frame.Length) };
        Offer(NetDevice.Transmit, 0);
        Reap(NetDevice.Transmit);
    }

    private byte[] Sent(out UnfinishedChecksum checksum)
    {
        byte[] bytes = new byte[FramePrefix.Size];
        _stack.ReadExactly(bytes);
        var prefix = MemoryMarshal.Read<FramePrefix>(bytes);
        checksum = prefix.Checksum;
        byte[] frame = new byte[prefix.Length];
        _stack.ReadExactly(frame);
        return frame;
    }

    // The card holds what it has no buffer for, so a link that fills up is left as it is.
    private void Arrive(byte[] frame)
    {
        if (_stack.Socket.Poll(0, SelectMode.SelectWrite))
        {
            _stack.Write(Packets.OnLink(frame));
        }
    }

    private void OfferBuffer(ushort slot, uint length)
    {
        _queues[NetDevice.Receive].Descriptors[slot] = new RingDescriptor { Address = Incoming + ((ulong)slot * SlotBytes), Length = length, Flags = DescriptorFlags.Write };
        Offer(NetDevice.Receive, slot);
    }

    private byte[] Received()
    {
        UsedElement used = Reap(NetDevice.Receive);
        return _memory.Slice(new GuestAddress(Incoming + ((ulong)used.Head * SlotBytes)), (int)used.Length).ToArray();
    }
}
