using MiniVmm.Devices.Net;

namespace MiniVmm.Devices.NetStack;

/// <summary>
/// Decides which of the guest's frames libslirp may see. Its own switch guards only the gateway's address, while a guest can
/// also write 127.0.0.1 into a packet.
/// </summary>
internal sealed class LoopbackFence(bool isOpen)
{
    /// <summary>An Ethernet and an IP header, an ICMP one, and the start of the packet that is refused.</summary>
    public const int LongestRefusal =
        NetLimits.EthernetHeader + Packet.ShortestHeader + IcmpHeader + Packet.LongestHeader + Packet.ShortestPayload;

    private const int IcmpHeader = 8, IcmpChecksumField = 2;
    private const byte Unreachable = 3, PortUnreachable = 3;
    private const ushort DnsPort = 53, DhcpPort = 67;

    public bool Allows(ReadOnlySpan<byte> frame)
    {
        if (!Packet.TryRead(frame, out Packet packet))
        {
            return Packet.EtherTypeOf(frame) == Packet.EtherTypeArp;
        }

        if (isOpen || !IsOnHost(packet.Destination))
        {
            return true;
        }

        // Put together, fragments could say anything.
        if (packet.IsFragment || !packet.HasPorts)
        {
            return false;
        }

        return (packet.Protocol, packet.Destination) switch
        {
            (Protocol.Icmp, Addresses.Gateway or Addresses.Resolver) => true,
            (Protocol.Tcp or Protocol.Udp, Addresses.Resolver) => packet.DestinationPort == DnsPort,
            (Protocol.Udp, Addresses.Gateway or uint.MaxValue) => packet.DestinationPort == DhcpPort,
            _ => false,
        };
    }

    /// <summary>Writes ICMP's "port unreachable", so that the guest's program fails at once. Returns its length, or 0 where none is due.</summary>
    public static int WriteRefusal(ReadOnlySpan<byte> frame, Span<byte> refusal)
    {
        if (!Packet.TryRead(frame, out Packet packet) || !packet.HasPorts
            || packet.Protocol is not (Protocol.Tcp or Protocol.Udp) || IsGroup(packet.Destination))
        {
            return 0;
        }

        frame.Slice(Packet.MacBytes, Packet.MacBytes).CopyTo(refusal);
        frame[..Packet.MacBytes].CopyTo(refusal[Packet.MacBytes..]);
        frame[Packet.EtherTypeField..NetLimits.EthernetHeader].CopyTo(refusal[Packet.EtherTypeField..]);

        ReadOnlySpan<byte> quoted = frame.Slice(NetLimits.EthernetHeader, packet.Header.Length + Packet.ShortestPayload);
        Span<byte> answer = refusal.Slice(NetLimits.EthernetHeader, Packet.ShortestHeader + IcmpHeader + quoted.Length);
        Packet.WriteHeader(answer, Protocol.Icmp, Addresses.Gateway, packet.Source);

        Span<byte> message = answer[Packet.ShortestHeader..];
        message.Clear();
        message[0] = Unreachable;
        message[1] = PortUnreachable;
        quoted.CopyTo(message[IcmpHeader..]);
        Checksum.Store(message, IcmpChecksumField);
        return NetLimits.EthernetHeader + answer.Length;
    }

    /// <summary>Linux takes 0.0.0.0 for loopback, the stack takes its own network for it, and a group's packets loop back.</summary>
    private static bool IsOnHost(uint address) =>
        address >> 24 == 0 || Addresses.IsLoopback(address) || Addresses.IsOnLink(address) || IsGroup(address);

    private static bool IsGroup(uint address) => address >> 24 >= 224;
}
