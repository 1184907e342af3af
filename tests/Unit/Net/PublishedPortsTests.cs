using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;
using CsCheck;
using MiniVmm.Devices.NetStack;
using MiniVmm.UnitTests.Driver;
using static MiniVmm.UnitTests.Net.Packets;

namespace MiniVmm.UnitTests.Net;

/// <summary>What a real guest does too rarely for a guest test to see: losing segments, lying, and vanishing.</summary>
public sealed class PublishedPortsTests
{
    [Fact]
    public void A_guest_that_cannot_report_has_its_port_open_once_its_card_is_up()
    {
        using var guest = new FakeGuest();
        Assert.Equal(SocketError.ConnectionRefused, Assert.Throws<SocketException>(guest.Connect).SocketErrorCode);

        // The refusal shows that the announcement has been taken.
        guest.Send(Announcement);
        guest.Send(Ip(Udp, Addresses.Loopback, Datagram(Addresses.Loopback, 1, guest.Place.Port)));
        guest.Receive(Protocol.Icmp);
        guest.Connect().Dispose();
    }

    [Fact]
    public void What_the_guest_drops_is_sent_again_and_what_it_repeats_arrives_once()
    {
        using var guest = new FakeGuest();
        using var server = new Server(guest);
        server.Client.Send("question"u8);
        Assert.Equal("question"u8, server.ReceiveData());
        Assert.Equal("question"u8, server.ReceiveData());

        server.Send(TcpControl.Ack, at: 4, [.. "late"u8]);
        server.Send(TcpControl.Ack, at: 0, [.. "an"u8]);
        server.Send(TcpControl.Ack | TcpControl.Fin, at: 0, [.. "answer"u8]);
        using var reader = new StreamReader(new NetworkStream(server.Client));
        Assert.Equal("answer", reader.ReadToEnd());
    }

    [Fact]
    public void A_client_that_does_not_read_closes_the_window_and_loses_nothing_when_the_guest_ends()
    {
        const int Chunk = 60_000, Chunks = 500;
        using var guest = new FakeGuest();
        using var server = new Server(guest);
        for (int index = 0; index < Chunks; index++)
        {
            server.Send(TcpControl.Ack, at: (uint)(index * Chunk), new byte[Chunk]);
        }

        Assert.True(Packet.TryRead(server.LastFrameSoFar(), out Packet packet));
        Assert.True(TcpSegment.TryRead(packet.Payload, out TcpSegment last));
        uint taken = last.Acknowledged - 1;
        Assert.InRange(taken, (uint)TcpFlow.BufferBytes, 4u * TcpFlow.BufferBytes);

        server.Send(TcpControl.Ack | TcpControl.Fin, at: taken, []);
        server.LastFrameSoFar();
        guest.Dispose();
        using var all = new MemoryStream();
        using var stream = new NetworkStream(server.Client);
        stream.CopyTo(all);
        Assert.Equal(taken, all.Length);
    }

    [Fact]
    public void A_guest_that_vanishes_in_mid_answer_gives_a_reset_and_not_an_end_of_file()
    {
        using var guest = new FakeGuest();
        using var server = new Server(guest);
        guest.Dispose();
        Assert.Equal(SocketError.ConnectionReset, Assert.Throws<SocketException>(() => server.Client.Receive(new byte[1])).SocketErrorCode);
    }

    [Fact]
    public void Hostile_segments_and_reports_leave_a_port_that_works()
    {
        using var guest = new FakeGuest();
        Gen<(int At, byte Value)[]> damages = Gen.Select(Gen.Int[4, 39], Gen.Byte).Array[0, 4];
        Gen.Select(damages.Array[20], Gen.Byte.Array[0, 40]).Check(100, generated =>
        {
            using var server = new Server(guest);
            foreach ((int At, byte Value)[] damage in generated.Item1)
            {
                byte[] segment = server.Segment(TcpControl.Ack, 0, new byte[20]);
                Array.ForEach(damage, change => segment[change.At] = change.Value);
                guest.Send(Ip(Tcp, Addresses.Gateway, segment));
            }

            guest.Send([.. Ethernet(PortNews.EtherType), 1, 0, .. generated.Item2]);
        });
    }

    [Fact]
    public void A_published_udp_port_may_answer_its_client_and_no_other_port_may()
    {
        using var guest = new FakeGuest(udp: true);
        guest.Report(PortTraits.Served);
        using var client = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        client.Send("?"u8, guest.Place);
        int shown = BinaryPrimitives.ReadUInt16BigEndian(guest.Receive(Protocol.Udp));
        int real = ((IPEndPoint)client.Client.LocalEndPoint!).Port;

        guest.Send(Ip(Udp, Addresses.Gateway, Datagram(Addresses.Gateway, FakeGuest.Port + 1, shown, 1)));
        guest.Send(Ip(Udp, Addresses.Gateway, Datagram(Addresses.Gateway, FakeGuest.Port, real, 2)));
        guest.Send(Ip(Udp, Addresses.Gateway, Datagram(Addresses.Gateway, FakeGuest.Port, shown, 3)));
        IPEndPoint? sender = null;
        Assert.Equal([3], client.Receive(ref sender));
        Assert.Equal(guest.Place, sender);
    }

    [Fact]
    public void An_address_that_the_host_lacks_is_refused_with_the_remedy() => Assert.Contains(
        "Give one of this host's own addresses",
        Assert.Throws<MiniVmmException>(() => new PortBinder([new Forward("2001:db8::1", 0, 80, Udp: false)])).Message);

    /// <summary>The guest's end of one connection, whose first byte has the number 1.</summary>
    private sealed class Server : IDisposable
    {
        private readonly FakeGuest _guest;
        private readonly int _clientPort;
        private readonly uint _expected;

        public Server(FakeGuest guest)
        {
            _guest = guest;
            guest.Report(PortTraits.Served);
            Client = guest.Connect();
            byte[] bytes;
            TcpSegment syn;
            do
            {
                bytes = guest.Receive(Protocol.Tcp);
            }
            while (!TcpSegment.TryRead(bytes, out syn) || !syn.Has(TcpControl.Syn));
            _clientPort = BinaryPrimitives.ReadUInt16BigEndian(bytes);
            _expected = syn.Sequence + 1;
            Send(TcpControl.Syn | TcpControl.Ack, at: uint.MaxValue, []);
            LastFrameSoFar();
        }

        public Socket Client { get; }

        public byte[] Segment(TcpControl control, uint at, byte[] data)
        {
            byte[] segment = [.. Packets.Segment(Addresses.Gateway, FakeGuest.Port, _clientPort, (byte)control), .. data];
            BinaryPrimitives.WriteUInt32BigEndian(segment.AsSpan(4), at + 1);
            BinaryPrimitives.WriteUInt32BigEndian(segment.AsSpan(8), _expected);
            return segment;
        }

        public void Send(TcpControl control, uint at, byte[] data) => _guest.Send(Ip(Tcp, Addresses.Gateway, Segment(control, at, data)));

        /// <summary>An acknowledgement leaves at the end of a round, so possibly after the first answer.</summary>
        public byte[] LastFrameSoFar() => _guest.Report(PortTraits.Served).Concat(_guest.Report(PortTraits.Served)).Last();

        public byte[] ReceiveData()
        {
            while (true)
            {
                if (TcpSegment.TryRead(_guest.Receive(Protocol.Tcp), out TcpSegment segment) && !segment.Data.IsEmpty)
                {
                    return segment.Data.ToArray();
                }
            }
        }

        public void Dispose() => Client.Dispose();
    }
}
