using System.Buffers.Binary;

namespace MiniVmm.Devices.NetStack;

[Flags]
internal enum TcpControl : byte
{
    Fin = 0x01,
    Syn = 0x02,
    Rst = 0x04,
    Psh = 0x08,
    Ack = 0x10,
}

/// <summary>A TCP segment of RFC 9293, less its ports.</summary>
internal readonly ref struct TcpSegment
{
    public const int ShortestHeader = 20;
    public const byte SegmentSizeOption = 2, WindowScaleOption = 3, NoOption = 1;

    private const int LongestHeader = 60;
    private const int SequenceField = 4, AcknowledgedField = 8, OffsetField = 12, ControlField = 13, WindowField = 14, ChecksumField = 16;
    private const byte EndOfOptions = 0;

    public uint Sequence { get; init; }

    public uint Acknowledged { get; init; }

    public TcpControl Control { get; init; }

    public ushort Window { get; init; }

    public ReadOnlySpan<byte> Options { get; init; }

    public ReadOnlySpan<byte> Data { get; init; }

    public static bool TryRead(ReadOnlySpan<byte> bytes, out TcpSegment segment)
    {
        segment = default;
        int header = bytes.Length < ShortestHeader ? 0 : 4 * (bytes[OffsetField] >> 4);
        if (header < ShortestHeader || header > bytes.Length)
        {
            return false;
        }

        segment = new TcpSegment
        {
            Sequence = BinaryPrimitives.ReadUInt32BigEndian(bytes[SequenceField..]),
            Acknowledged = BinaryPrimitives.ReadUInt32BigEndian(bytes[AcknowledgedField..]),
            Control = (TcpControl)bytes[ControlField],
            Window = BinaryPrimitives.ReadUInt16BigEndian(bytes[WindowField..]),
            Options = bytes[ShortestHeader..header],
            Data = bytes[header..],
        };
        return true;
    }

    /// <summary>Answers a segment of a connection that is gone with a reset. False if the packet is no such segment.</summary>
    public static bool TryReject(in Packet packet, GuestLink link)
    {
        if (packet.Protocol != Protocol.Tcp || !packet.HasPorts || !TryRead(packet.Payload, out TcpSegment segment) || !segment.Has(TcpControl.Ack))
        {
            return false;
        }

        segment.Reject(link, new Route(packet.Destination, packet.DestinationPort, packet.Source, packet.SourcePort));
        return true;
    }

    public bool Has(TcpControl bit) => (Control & bit) != 0;

    /// <summary>The value of an option, or nothing.</summary>
    public ReadOnlySpan<byte> Option(byte wanted)
    {
        ReadOnlySpan<byte> rest = Options.TrimStart(NoOption);
        while (rest is [not EndOfOptions, >= 2 and byte length, ..] && length <= rest.Length)
        {
            if (rest[0] == wanted)
            {
                return rest[2..length];
            }

            rest = rest[length..].TrimStart(NoOption);
        }

        return [];
    }

    public void Send(GuestLink link, in Route route)
    {
        Span<byte> header = stackalloc byte[LongestHeader];
        header = header[..(ShortestHeader + Options.Length)];
        header.Clear();
        BinaryPrimitives.WriteUInt32BigEndian(header[SequenceField..], Sequence);
        BinaryPrimitives.WriteUInt32BigEndian(header[AcknowledgedField..], Acknowledged);
        header[OffsetField] = (byte)((header.Length / 4) << 4);
        header[ControlField] = (byte)Control;
        BinaryPrimitives.WriteUInt16BigEndian(header[WindowField..], Window);
        Options.CopyTo(header[ShortestHeader..]);
        link.SendPacket(Protocol.Tcp, route, header, ChecksumField, Data);
    }

    /// <summary>Tells its sender that no such connection exists.</summary>
    public void Reject(GuestLink link, in Route route)
    {
        if (Has(TcpControl.Ack) && !Has(TcpControl.Rst))
        {
            new TcpSegment { Sequence = Acknowledged, Control = TcpControl.Rst }.Send(link, route);
        }
    }
}
