using System.Buffers.Binary;
using MiniVmm.Devices.Net;

namespace MiniVmm.Devices.NetStack;

internal enum Protocol : byte
{
    Icmp = 1,
    Tcp = 6,
    Udp = 17,
}

/// <summary>An IPv4 packet inside a frame of the guest's, whose lengths have been checked.</summary>
internal readonly ref struct Packet
{
    public const ushort EtherTypeIp = 0x0800, EtherTypeArp = 0x0806;
    public const int MacBytes = 6, EtherTypeField = 12;
    public const int ShortestHeader = 20, LongestHeader = 60;

    /// <summary>TCP's and UDP's ports lie in this many bytes, and ICMP quotes as many.</summary>
    public const int ShortestPayload = 8;

    private const int LengthField = 2, FragmentField = 6, TimeToLiveField = 8, ProtocolField = 9, ChecksumField = 10;
    private const int SourceField = 12, DestinationField = 16;
    private const ushort FragmentOffset = 0x1FFF, MoreFragments = 0x2000;
    private const byte VersionAndLength = 0x45, TimeToLive = 64;

    private Packet(ReadOnlySpan<byte> header, ReadOnlySpan<byte> payload)
    {
        Header = header;
        Payload = payload;
    }

    public ReadOnlySpan<byte> Header { get; }

    public ReadOnlySpan<byte> Payload { get; }

    public Protocol Protocol => (Protocol)Header[ProtocolField];

    public uint Source => BinaryPrimitives.ReadUInt32BigEndian(Header[SourceField..]);

    public uint Destination => BinaryPrimitives.ReadUInt32BigEndian(Header[DestinationField..]);

    public bool IsFragment => (Read16(Header, FragmentField) & (MoreFragments | FragmentOffset)) != 0;

    /// <summary>Whether the payload begins with the header of its protocol.</summary>
    public bool HasPorts => Payload.Length >= ShortestPayload && (Read16(Header, FragmentField) & FragmentOffset) == 0;

    public ushort SourcePort => Read16(Payload, 0);

    public ushort DestinationPort => Read16(Payload, 2);

    public static ushort EtherTypeOf(ReadOnlySpan<byte> frame) =>
        frame.Length < NetLimits.EthernetHeader ? default : Read16(frame, EtherTypeField);

    public static bool TryRead(ReadOnlySpan<byte> frame, out Packet packet)
    {
        packet = default;
        if (frame.Length < NetLimits.EthernetHeader + ShortestHeader || EtherTypeOf(frame) != EtherTypeIp)
        {
            return false;
        }

        ReadOnlySpan<byte> bytes = frame[NetLimits.EthernetHeader..];
        int header = 4 * (bytes[0] & 0xF);
        int length = Read16(bytes, LengthField);
        if (header < ShortestHeader || length < header || length > bytes.Length)
        {
            return false;
        }

        packet = new Packet(bytes[..header], bytes[header..length]);
        return true;
    }

    /// <summary>Writes the shortest header at the start of a whole packet.</summary>
    public static void WriteHeader(Span<byte> packet, Protocol protocol, uint source, uint destination)
    {
        Span<byte> header = packet[..ShortestHeader];
        header.Clear();
        header[0] = VersionAndLength;
        header[TimeToLiveField] = TimeToLive;
        header[ProtocolField] = (byte)protocol;
        BinaryPrimitives.WriteUInt16BigEndian(header[LengthField..], (ushort)packet.Length);
        BinaryPrimitives.WriteUInt32BigEndian(header[SourceField..], source);
        BinaryPrimitives.WriteUInt32BigEndian(header[DestinationField..], destination);
        Checksum.Store(header, ChecksumField);
    }

    private static ushort Read16(ReadOnlySpan<byte> bytes, int at) => BinaryPrimitives.ReadUInt16BigEndian(bytes[at..]);
}
