using System.Buffers.Binary;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.NetStack;

/// <summary>
/// Whoever has sent to a published UDP port. In the guest each has a port of its own, and what the server sends to that port is all
/// that reaches the client.
/// </summary>
internal sealed class UdpClients(GuestServers servers, GuestLink link)
{
    private const int Most = TcpClients.Most, DatagramsAtOnce = 16;
    private const int Header = 8, LengthField = 4, ChecksumField = 6;
    private const long AnswerTime = 120 * Clock.Second;

    private readonly Client[] _table = new Client[Most];
    private readonly Dictionary<(int Socket, PeerAddress Peer), int> _slots = [];
    private readonly byte[] _datagram = GC.AllocateUninitializedArray<byte>(GuestLink.LargestPayload - Header);
    private int _nextSlot;

    public void Receive(HostSocket socket, int server, long now)
    {
        Span<byte> header = stackalloc byte[Header];
        for (int received = 0; received < DatagramsAtOnce && !link.IsBusy; received++)
        {
            int length = socket.ReceiveFrom(_datagram, out PeerAddress peer);
            if (length < 0)
            {
                return;
            }

            // IPv6 has room for 20 bytes more than the guest's link.
            if (length > _datagram.Length)
            {
                continue;
            }

            int slot = SlotOf(socket, peer);
            Route route = servers.RouteTo(server, peer, (ushort)(PortNews.FirstClient + slot));
            _table[slot] = new Client(socket, peer, route, now);
            BinaryPrimitives.WriteUInt16BigEndian(header[LengthField..], (ushort)(Header + length));
            link.SendPacket(Protocol.Udp, route, header, ChecksumField, _datagram.AsSpan(0, length));
        }
    }

    /// <summary>False if the packet is none of ours.</summary>
    public bool TryTake(in Packet packet, long now)
    {
        Client client = _table[packet.DestinationPort - PortNews.FirstClient];
        if (client.Socket is null || now - client.HeardAt > AnswerTime || !client.Route.IsAnsweredBy(packet))
        {
            return false;
        }

        client.Socket.SendTo(packet.Payload[Header..], client.Peer);
        return true;
    }

    /// <summary>A newcomer takes the place of the client that came longest ago.</summary>
    private int SlotOf(HostSocket socket, PeerAddress peer)
    {
        if (_slots.TryGetValue((socket.Number, peer), out int slot))
        {
            return slot;
        }

        _nextSlot = (_nextSlot + 1) % Most;
        if (_table[_nextSlot] is { Socket: not null } oldest)
        {
            _slots.Remove((oldest.Socket.Number, oldest.Peer));
        }

        _slots.Add((socket.Number, peer), _nextSlot);
        return _nextSlot;
    }

    private readonly record struct Client(HostSocket? Socket, PeerAddress Peer, Route Route, long HeardAt);
}
