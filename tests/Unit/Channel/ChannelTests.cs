using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using static MiniVmm.Devices.Channel.ChannelDevice;

namespace MiniVmm.UnitTests.Channel;

/// <summary>The device and its relay together, between a fake driver and a real socket.</summary>
public sealed class ChannelTests : IDisposable
{
    private readonly FakePortDriver _guest = new();
    private readonly byte[] _moreThanASocketHolds = RandomNumberGenerator.GetBytes(FakePortDriver.BufferRoom);
    private readonly Descriptor _hostEnd;
    private readonly NetworkStream _host;
    private SocketRelay? _relay;

    public ChannelTests()
    {
        (_hostEnd, var machineEnd) = Descriptor.SocketPair();
        using (machineEnd)
        {
            _relay = new SocketRelay("channel", _guest.Device, _guest.Kicks, machineEnd);
        }

        _host = new NetworkStream(new Socket(new SafeSocketHandle(_hostEnd.Number, ownsHandle: false)), ownsSocket: true) { ReadTimeout = 60_000 };
    }

    [Fact]
    public void The_port_is_added_then_connected_then_named()
    {
        ConsoleEvent EventOf(byte[] message) => MemoryMarshal.Read<ConsoleControl>(message).Event;

        _guest.Tell(ConsoleEvent.DeviceReady);
        Assert.Equal(ConsoleEvent.PortAdd, EventOf(_guest.Read(ControlReceiveQueue)));
        _guest.Tell(ConsoleEvent.PortReady);
        Assert.Equal(ConsoleEvent.PortOpen, EventOf(_guest.Read(ControlReceiveQueue)));
        Assert.Equal("minivmm"u8, _guest.Read(ControlReceiveQueue).AsSpan(8));
    }

    [Fact]
    public async Task Input_sent_before_the_port_opens_arrives_whole()
    {
        var sending = _host.WriteAsync(_moreThanASocketHolds);
        _guest.Tell(ConsoleEvent.PortOpen);

        var received = new List<byte>();
        while (received.Count < _moreThanASocketHolds.Length)
        {
            received.AddRange(_guest.Read(ReceiveQueue));
        }

        await sending;
        Assert.Equal(_moreThanASocketHolds, received);
        Assert.NotEqual(0, _guest.Device.OpenedAt);
    }

    [Fact]
    public void Output_left_at_the_guests_end_is_delivered_and_the_stream_ends_cleanly_despite_unread_input()
    {
        _host.Write(new byte[SocketRelay.BufferSize + 1]);
        _guest.StartWriting(TransmitQueue, _moreThanASocketHolds);
        _relay!.Finish();

        using var received = new MemoryStream();
        _host.CopyTo(received);
        StopRelay();

        Assert.Equal(_moreThanASocketHolds, received.ToArray());
        Assert.Equal(-1, _host.ReadByte());
    }

    [Fact]
    public async Task A_reader_that_never_reads_holds_up_neither_control_messages_nor_disposal()
    {
        _guest.StartWriting(TransmitQueue, _moreThanASocketHolds);
        _guest.Tell(ConsoleEvent.PortOpen);

        await Task.Run(StopRelay).WaitAsync(TimeSpan.FromMinutes(1));
    }

    [Fact]
    public void A_stream_of_full_buffers_ends_with_its_interrupt_and_the_next_small_write_is_heard()
    {
        byte[] full = _moreThanASocketHolds[..(32 << 10)];
        for (int write = 0; write < 3; write++)
        {
            _guest.StartWriting(TransmitQueue, full);
            _guest.AwaitUsed(TransmitQueue);
            _host.ReadExactly(new byte[full.Length]);
        }

        SpinWait.SpinUntil(() => !_guest.Device.IsStreaming);
        _guest.StartWriting(TransmitQueue, [7]);

        Assert.Equal(7, _host.ReadByte());
    }

    [Fact]
    public void A_buffer_outside_ram_sends_nothing_and_the_next_one_works()
    {
        _guest.Offer(TransmitQueue, new RingDescriptor { Address = 1UL << 40, Length = uint.MaxValue });
        _guest.AwaitUsed(TransmitQueue);
        _guest.StartWriting(TransmitQueue, [7]);

        Assert.Equal(7, _host.ReadByte());
    }

    [Fact]
    public void A_chain_that_loops_is_reported_once()
    {
        _guest.Offer(TransmitQueue, new RingDescriptor { Length = 1, Flags = DescriptorFlags.Next, Next = 0 });
        _guest.Tell(ConsoleEvent.DeviceReady);
        StopRelay();

        Assert.Equal(1, _guest.ResetRequests);
    }

    public void Dispose()
    {
        StopRelay();
        _host.Dispose();
        _hostEnd.Dispose();
        _guest.Dispose();
    }

    private void StopRelay() => Interlocked.Exchange(ref _relay, null)?.Dispose();
}
