using System.Buffers.Binary;
using MiniVmm.Devices.Net;

namespace MiniVmm.Devices.NetStack;

/// <summary>
/// Decides which of the guest's frames the stack may see. libslirp's own switch guards only the gateway's address, while a guest can
/// also write 127.0.0.1 into a packet, and it cuts off the answers to a published UDP port.
/// </summary>
internal sealed class LoopbackFence(StackSettings settings, TimeProvider time)
{
    /// <summary>An Ethernet and an IP header, an ICMP one, and the start of the packet that is refused.</summary>
    public const int LongestRefusal = Ip + ShortestIpHeader + IcmpHeader + LongestIpHeader + QuotedBytes;

    private const int Ip = NetLimits.EthernetHeader, MacBytes = 6, EtherTypeField = 12;
    private const ushort EtherTypeIp = 0x0800, EtherTypeArp = 0x0806;
    private const int ShortestIpHeader = 20, LongestIpHeader = 60, LengthField = 2, FragmentField = 6, ProtocolField = 9, ChecksumField = 10, SourceField = 12, DestinationField = 16;
    private const ushort FragmentOffset = 0x1FFF, MoreFragments = 0x2000;
    private const byte Icmp = 1, Tcp = 6, Udp = 17;
    private const int TcpFlagsField = 13, Syn = 0x02, Ack = 0x10, IcmpHeader = 8, QuotedBytes = 8;
    private const ushort DnsPort = 53, DhcpPort = 67;

    private static readonly TimeSpan AnswerTime = TimeSpan.FromMinutes(2);

    /// <summary>When each port of the host's loopback last sent to a published UDP port, and to which.</summary>
    private readonly (long At, ushort GuestPort)[] _clients = new (long, ushort)[settings.Forwards.Any(forward => forward.Udp) ? ushort.MaxValue + 1 : 0];

    public bool Allows(ReadOnlySpan<byte> frame)
    {
        if (!TryReadPacket(frame, out ReadOnlySpan<byte> packet, out ReadOnlySpan<byte> payload))
        {
            return frame.Length >= Ip && Read16(frame, EtherTypeField) == EtherTypeArp;
        }

        uint destination = Read32(packet, DestinationField);
        if (settings.ReachesLoopback || !IsOnHost(destination))
        {
            return true;
        }

        // Put together, fragments could say anything.
        if ((Read16(packet, FragmentField) & (MoreFragments | FragmentOffset)) != 0 || payload.Length < QuotedBytes)
        {
            return false;
        }

        (ushort from, ushort to) = (Read16(payload, 0), Read16(payload, 2));
        return (packet[ProtocolField], destination) switch
        {
            (Icmp, Addresses.Gateway or Addresses.Resolver) => true,
            (Tcp or Udp, Addresses.Resolver) => to == DnsPort,
            (Udp, Addresses.Gateway or uint.MaxValue) when to == DhcpPort => true,
            (Udp, Addresses.Gateway) => _clients.Length > 0 && from != 0 && _clients[to].GuestPort == from && time.GetElapsedTime(_clients[to].At) < AnswerTime,

            // Only a bare SYN makes the stack connect. The rest belong to connections that came in, or are reset.
            (Tcp, Addresses.Gateway) => payload.Length > TcpFlagsField && (payload[TcpFlagsField] & (Syn | Ack)) != Syn,
            _ => false,
        };
    }

    /// <summary>Looks at a frame on its way to the guest, so that an answer to it will be allowed.</summary>
    public void Observe(ReadOnlySpan<byte> frame)
    {
        if (_clients.Length > 0 && TryReadPacket(frame, out ReadOnlySpan<byte> packet, out ReadOnlySpan<byte> payload) && payload.Length >= QuotedBytes
            && packet[ProtocolField] == Udp && Read32(packet, SourceField) == Addresses.Gateway && (Read16(packet, FragmentField) & FragmentOffset) == 0
            && IsPublished(Read16(payload, 2)))
        {
            _clients[Read16(payload, 0)] = (time.GetTimestamp(), Read16(payload, 2));
        }
    }

    /// <summary>Writes ICMP's "port unreachable", so that the guest's program fails at once. Returns its length, or 0 where none is due.</summary>
    public static int WriteRefusal(ReadOnlySpan<byte> frame, Span<byte> refusal)
    {
        if (!TryReadPacket(frame, out ReadOnlySpan<byte> packet, out ReadOnlySpan<byte> payload) || payload.Length < QuotedBytes
            || packet[ProtocolField] is not (Tcp or Udp) || IsGroup(Read32(packet, DestinationField)) || (Read16(packet, FragmentField) & FragmentOffset) != 0)
        {
            return 0;
        }

        const byte VersionAndLength = 0x45, TimeToLive = 64, Unreachable = 3, Port = 3;
        ReadOnlySpan<byte> quoted = packet[..(packet.Length - payload.Length + QuotedBytes)];
        Span<byte> answer = refusal.Slice(Ip, ShortestIpHeader + IcmpHeader + quoted.Length), message = answer[ShortestIpHeader..];
        frame.Slice(MacBytes, MacBytes).CopyTo(refusal);
        frame[..MacBytes].CopyTo(refusal[MacBytes..]);
        frame[EtherTypeField..Ip].CopyTo(refusal[EtherTypeField..]);

        answer.Clear();
        (answer[0], answer[ProtocolField - 1], answer[ProtocolField]) = (VersionAndLength, TimeToLive, Icmp);
        BinaryPrimitives.WriteUInt16BigEndian(answer[LengthField..], (ushort)answer.Length);
        BinaryPrimitives.WriteUInt32BigEndian(answer[SourceField..], Addresses.Gateway);
        packet[SourceField..DestinationField].CopyTo(answer[DestinationField..]);
        Checksum.Store(answer[..ShortestIpHeader], ChecksumField);

        (message[0], message[1]) = (Unreachable, Port);
        quoted.CopyTo(message[IcmpHeader..]);
        Checksum.Store(message, 2);
        return Ip + answer.Length;
    }

    /// <summary>Linux takes 0.0.0.0 for loopback, the stack takes its own network for it, and a group's packets loop back.</summary>
    private static bool IsOnHost(uint address) => address >> 24 is 0 or 127 || (address & Addresses.Netmask) == Addresses.Network || IsGroup(address);

    private static bool IsGroup(uint address) => address >> 24 >= 224;

    private static bool TryReadPacket(ReadOnlySpan<byte> frame, out ReadOnlySpan<byte> packet, out ReadOnlySpan<byte> payload)
    {
        packet = payload = default;
        if (frame.Length < Ip + ShortestIpHeader || Read16(frame, EtherTypeField) != EtherTypeIp)
        {
            return false;
        }

        (int header, int length) = (4 * (frame[Ip] & 0xF), Read16(frame, Ip + LengthField));
        if (header < ShortestIpHeader || length < header || length > frame.Length - Ip)
        {
            return false;
        }

        packet = frame.Slice(Ip, length);
        payload = packet[header..];
        return true;
    }

    private static ushort Read16(ReadOnlySpan<byte> bytes, int at) => BinaryPrimitives.ReadUInt16BigEndian(bytes[at..]);

    private static uint Read32(ReadOnlySpan<byte> bytes, int at) => BinaryPrimitives.ReadUInt32BigEndian(bytes[at..]);

    private bool IsPublished(ushort guestPort)
    {
        for (int index = 0; index < settings.Forwards.Count; index++)
        {
            if (settings.Forwards[index] is { Udp: true } forward && forward.GuestPort == guestPort)
            {
                return true;
            }
        }

        return false;
    }
}
