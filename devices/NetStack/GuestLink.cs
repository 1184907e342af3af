using System.Buffers.Binary;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;

namespace MiniVmm.Devices.NetStack;

/// <summary>The two ends of a client's packets, as the guest sees them.</summary>
internal readonly record struct Route(uint Client, ushort ClientPort, uint Server, ushort ServerPort)
{
    /// <summary>A server that is bound to all addresses may answer a datagram from any of them.</summary>
    public bool IsAnsweredBy(in Packet packet) => packet.Destination == Client && packet.SourcePort == ServerPort;
}

/// <summary>The stack's frames on their way to the guest. One that finds no room is lost, as on a full wire.</summary>
internal sealed class GuestLink(Descriptor link)
{
    public const int LargestPayload = NetLimits.Mtu - Packet.ShortestHeader;

    private const int LargestFrames = 64;

    /// <summary>With this much waiting, no more is read from the host's sockets.</summary>
    private const int Backlog = 8 * NetLimits.LargestFrame;

    private readonly FrameOutbox _outbox = new(LargestFrames);
    private readonly byte[] _guestMac = [.. NetLimits.Mac];

    public bool HasUnsent => _outbox.Unsent > 0;

    public bool IsBusy => _outbox.Unsent >= Backlog;

    /// <summary>libslirp's, for the gateway.</summary>
    private static ReadOnlySpan<byte> GatewayMac => [0x52, 0x55, 10, 0, 2, 2];

    /// <summary>The guest may give its card another address.</summary>
    public void NoteSender(ReadOnlySpan<byte> frame) => frame.Slice(Packet.MacBytes, Packet.MacBytes).CopyTo(_guestMac);

    public void SendFrame(ReadOnlySpan<byte> frame)
    {
        if (_outbox.HasRoom && frame.Length <= NetLimits.LargestFrame)
        {
            frame.CopyTo(_outbox.Reserve(frame.Length));
            _outbox.Add(frame.Length);
        }
    }

    public void SendMessage(ushort etherType, ReadOnlySpan<byte> header, ReadOnlySpan<byte> data)
    {
        if (_outbox.HasRoom)
        {
            Span<byte> message = Reserve(etherType, header.Length + data.Length);
            header.CopyTo(message);
            data.CopyTo(message[header.Length..]);
            _outbox.Add(NetLimits.EthernetHeader + message.Length);
        }
    }

    /// <summary>Sends TCP or UDP, and fills in the ports and the checksum of its <paramref name="header"/>.</summary>
    public void SendPacket(Protocol protocol, in Route route, ReadOnlySpan<byte> header, int checksumField, ReadOnlySpan<byte> data)
    {
        if (!_outbox.HasRoom)
        {
            return;
        }

        Span<byte> packet = Reserve(Packet.EtherTypeIp, Packet.ShortestHeader + header.Length + data.Length);
        Packet.WriteHeader(packet, protocol, route.Client, route.Server);

        Span<byte> payload = packet[Packet.ShortestHeader..];
        header.CopyTo(payload);
        data.CopyTo(payload[header.Length..]);
        BinaryPrimitives.WriteUInt16BigEndian(payload, route.ClientPort);
        BinaryPrimitives.WriteUInt16BigEndian(payload[sizeof(ushort)..], route.ServerPort);

        ulong pseudoHeader = (ulong)route.Client + route.Server + (byte)protocol + (uint)payload.Length;
        BinaryPrimitives.WriteUInt16BigEndian(payload[checksumField..], Checksum.Fold(pseudoHeader));
        Checksum.Store(payload, checksumField);
        _outbox.Add(NetLimits.EthernetHeader + packet.Length);
    }

    public void Flush() => _outbox.Send(link);

    private Span<byte> Reserve(ushort etherType, int length)
    {
        Span<byte> frame = _outbox.Reserve(NetLimits.EthernetHeader + length);
        _guestMac.CopyTo(frame);
        GatewayMac.CopyTo(frame[Packet.MacBytes..]);
        BinaryPrimitives.WriteUInt16BigEndian(frame[Packet.EtherTypeField..], etherType);
        return frame[NetLimits.EthernetHeader..];
    }
}
