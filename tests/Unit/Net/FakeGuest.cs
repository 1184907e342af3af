using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Net;

/// <summary>A running stack that publishes one port, and the guest's end of its link.</summary>
internal sealed class FakeGuest : IDisposable
{
    public const ushort Port = 80;

    private static readonly int Patience = (int)FakeQueue.Patience.TotalMilliseconds;

    private readonly Descriptor _link, _farLink;
    private readonly FrameInbox _inbox = new();
    private readonly Task _running;
    private uint _reports;

    public FakeGuest(bool udp = false)
    {
        (_link, _farLink) = Descriptor.SocketPair();
        var stack = new HostStack(_farLink, new StackSettings(false, GuestSpeaksFirst: true, [new Forward("127.0.0.1", 0, Port, udp)]));
        Place = new IPEndPoint(IPAddress.Loopback, stack.Bound.HostPorts[0]);
        _running = Task.Factory.StartNew(RunToEnd, TaskCreationOptions.LongRunning);

        void RunToEnd()
        {
            using (stack)
            {
                stack.Run();
            }
        }
    }

    public IPEndPoint Place { get; }

    public void Send(byte[] frame) => _link.Write(Packets.OnLink(frame));

    /// <summary>Returns the frames that came before the answer.</summary>
    public List<byte[]> Report(PortTraits traits)
    {
        PortMessage[] message = [new(PortMessageKind.Report, 1, ++_reports)];
        PortEntry[] entries = [new(Port, Port, Addresses.Guest, traits)];
        Send([.. Packets.Ethernet(PortNews.EtherType), .. MemoryMarshal.AsBytes(message.AsSpan()), .. MemoryMarshal.AsBytes(entries.AsSpan())]);
        List<byte[]> earlier = [];
        for (byte[] frame = Receive(); !IsAnswer(frame); frame = Receive())
        {
            earlier.Add(frame);
        }

        return earlier;
    }

    public byte[] Receive()
    {
        Span<byte> frame;
        while (!_inbox.TryTake(out frame, out _))
        {
            Assert.True(_link.WaitReadable(Patience) && _inbox.Fill(_link));
        }

        return frame.ToArray();
    }

    /// <summary>The payload of the next packet of that protocol.</summary>
    public byte[] Receive(Protocol protocol)
    {
        while (true)
        {
            if (Packet.TryRead(Receive(), out Packet packet) && packet.Protocol == protocol)
            {
                return packet.Payload.ToArray();
            }
        }
    }

    public Socket Connect()
    {
        var client = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { ReceiveTimeout = Patience };
        try
        {
            client.Connect(Place);
            return client;
        }
        catch
        {
            client.Dispose();
            throw;
        }
    }

    /// <summary>Returns once the stack has ended.</summary>
    public void Dispose()
    {
        _link.Dispose();
        Assert.True(_running.Wait(Patience));
        _farLink.Dispose();
    }

    private bool IsAnswer(byte[] frame) => Packet.EtherTypeOf(frame) == PortNews.EtherType
        && MemoryMarshal.Read<PortMessage>(frame.AsSpan(NetLimits.EthernetHeader)) == new PortMessage(PortMessageKind.Answer, 1, _reports);
}
