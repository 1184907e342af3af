using System.Buffers.Binary;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;

namespace MiniVmm.Devices.Links;

/// <summary>
/// The name server that a guest finds at the first address of its link. It lives in the guest's own port and reads the
/// links' tables, so no fault touches it, and it knows a newcomer at once.
/// </summary>
/// <param name="address">Its own.</param>
/// <param name="tables">Those of all the guest's links. The first that has a name counts.</param>
/// <param name="isOnlyResolver">If not, it refuses other names, and the guest asks the next server.</param>
internal sealed class LinkResolver(LinkAddress address, IReadOnlyList<LinkTable> tables, bool isOnlyResolver)
{
    /// <summary>More than the longest answer takes.</summary>
    public const int Room = 512;

    private const int ArpBytes = 28, ArpOperationField = 7, ArpSenderField = 8, ArpTargetField = 18, ArpPartyBytes = 10;
    private const byte ArpReply = 2;

    private const ushort DnsPort = 53;
    private const int UdpHeader = 8, DnsHeader = 12, TypeAndClassBytes = 4, LongestLabel = 63, LongestName = 255;
    private const ushort IsAnswer = 0x8000, KindBits = 0x7800, WithAuthority = 0x0400, WantsRecursion = 0x0100, HasRecursion = 0x0080;
    private const ushort NoSuchName = 3, Refused = 5;

    private const int DnsStart = NetLimits.EthernetHeader + Packet.ShortestHeader + UdpHeader;

    /// <summary>A question about IPv4 over Ethernet.</summary>
    private static ReadOnlySpan<byte> ArpQuestion => [0, 1, 8, 0, 6, 4, 0, 1];

    private static ReadOnlySpan<byte> AddressQuestion => [0, 1, 0, 1];

    /// <summary>The question's name, type A, class IN, to be kept for no time, and four bytes to follow.</summary>
    private static ReadOnlySpan<byte> AddressRecord => [0xC0, DnsHeader, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4];

    /// <summary>Whether the frame is for this server alone.</summary>
    public bool IsAsked(ReadOnlySpan<byte> frame) =>
        LinkAddress.SeatOf(frame, address.Subnet) == address.Seat || IsArpQuestion(frame);

    /// <summary>Returns the length of the answer, which is zero for none.</summary>
    public int Answer(ReadOnlySpan<byte> frame, Span<byte> answer)
    {
        frame.Slice(Packet.MacBytes, Packet.MacBytes).CopyTo(answer);
        address.WriteMac(answer[Packet.MacBytes..]);
        frame[Packet.EtherTypeField..NetLimits.EthernetHeader].CopyTo(answer[Packet.EtherTypeField..]);
        if (IsArpQuestion(frame))
        {
            return AnswerArp(frame[NetLimits.EthernetHeader..], answer[NetLimits.EthernetHeader..]);
        }
        bool isQuery = Packet.TryRead(frame, out Packet packet)
            && packet is { Protocol: Protocol.Udp, IsFragment: false, HasPorts: true, DestinationPort: DnsPort };
        int length = isQuery ? AnswerDns(packet.Payload[UdpHeader..], answer[DnsStart..]) : 0;
        if (length == 0)
        {
            return 0;
        }

        Packet.WriteHeader(answer[NetLimits.EthernetHeader..(DnsStart + length)], Protocol.Udp, address.Number, packet.Source);
        Span<byte> udp = answer[(DnsStart - UdpHeader)..];
        Write(udp, field: 0, DnsPort);
        Write(udp, field: 1, packet.SourcePort);
        Write(udp, field: 2, UdpHeader + length);
        Write(udp, field: 3, 0);
        return DnsStart + length;
    }

    /// <summary>The headers of UDP and DNS are rows of 16-bit fields.</summary>
    private static void Write(Span<byte> header, int field, int value) =>
        BinaryPrimitives.WriteUInt16BigEndian(header[(field * sizeof(ushort))..], (ushort)value);

    private static ushort Read(ReadOnlySpan<byte> header, int field) =>
        BinaryPrimitives.ReadUInt16BigEndian(header[(field * sizeof(ushort))..]);

    /// <summary>Copies the labels, with a dot after each. Returns how many bytes they take in the query, or zero if they are not whole.</summary>
    private static int ReadName(ReadOnlySpan<byte> labels, Span<byte> dotted)
    {
        int at = 0;
        while (at < labels.Length && labels[at] is > 0 and <= LongestLabel)
        {
            int end = at + 1 + labels[at];
            if (end >= Math.Min(labels.Length, LongestName))
            {
                return 0;
            }
            labels[(at + 1)..end].CopyTo(dotted[at..]);
            dotted[end - 1] = (byte)'.';
            at = end;
        }
        return at < labels.Length && labels[at] == 0 ? at + 1 : 0;
    }

    private bool IsArpQuestion(ReadOnlySpan<byte> frame)
    {
        ReadOnlySpan<byte> arp = frame[NetLimits.EthernetHeader..];
        return Packet.EtherTypeOf(frame) == Packet.EtherTypeArp
            && arp.Length >= ArpBytes
            && arp.StartsWith(ArpQuestion)
            && BinaryPrimitives.ReadUInt32BigEndian(arp[(ArpTargetField + Packet.MacBytes)..]) == address.Number;
    }

    private int AnswerArp(ReadOnlySpan<byte> question, Span<byte> answer)
    {
        ArpQuestion.CopyTo(answer);
        answer[ArpOperationField] = ArpReply;
        address.WriteMac(answer[ArpSenderField..]);
        BinaryPrimitives.WriteUInt32BigEndian(answer[(ArpSenderField + Packet.MacBytes)..], address.Number);
        question.Slice(ArpSenderField, ArpPartyBytes).CopyTo(answer[ArpTargetField..]);
        return NetLimits.EthernetHeader + ArpBytes;
    }

    private int AnswerDns(ReadOnlySpan<byte> query, Span<byte> answer)
    {
        if (query.Length < DnsHeader || (Read(query, field: 1) & (IsAnswer | KindBits)) != 0 || Read(query, field: 2) != 1)
        {
            return 0;
        }
        Span<byte> dotted = stackalloc byte[LongestName];
        int nameBytes = ReadName(query[DnsHeader..], dotted);
        int length = DnsHeader + nameBytes + TypeAndClassBytes;
        if (nameBytes == 0 || length > query.Length)
        {
            return 0;
        }

        LinkAddress? guest = Find(dotted[..Math.Max(nameBytes - 2, 0)]);
        bool givesAddress = guest is not null && query[..length].EndsWith(AddressQuestion);
        int verdict = guest is not null ? WithAuthority : isOnlyResolver ? WithAuthority | NoSuchName : Refused;
        query[..length].CopyTo(answer);
        Write(answer, field: 1, IsAnswer | HasRecursion | (Read(query, field: 1) & WantsRecursion) | verdict);
        Write(answer, field: 3, givesAddress ? 1 : 0);
        Write(answer, field: 4, 0);
        Write(answer, field: 5, 0);
        if (!givesAddress)
        {
            return length;
        }
        AddressRecord.CopyTo(answer[length..]);
        length += AddressRecord.Length;
        BinaryPrimitives.WriteUInt32BigEndian(answer[length..], guest!.Value.Number);
        return length + sizeof(uint);
    }

    private LinkAddress? Find(ReadOnlySpan<byte> name)
    {
        for (int link = 0; link < tables.Count; link++)
        {
            if (tables[link].Find(name) is { } seat)
            {
                return new LinkAddress(tables[link].Subnet, seat);
            }
        }
        return null;
    }
}
