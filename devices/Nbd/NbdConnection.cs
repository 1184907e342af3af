using System.Buffers.Binary;
using System.Net.Sockets;

namespace MiniVmm.Devices.Nbd;

internal enum NbdCommand : ushort
{
    Read = 0,
    Write = 1,
    Disconnect = 2,
    Flush = 3,
    Trim = 4,
    WriteZeroes = 6,
}

[Flags]
internal enum NbdAbilities : ushort
{
    None = 0,
    HasFlags = 1,
    ReadOnly = 2,
    Flush = 4,
    Trim = 32,
    WriteZeroes = 64,
}

internal enum NbdError : uint
{
    None = 0,
    Io = 5,
    Invalid = 22,
    NotSupported = 95,
}

internal readonly record struct NbdRequest(NbdCommand Command, bool KeepAllocated, ulong Cookie, long Offset, long Length);

/// <summary>The server's side of the Network Block Device protocol, with one export and simple replies. Its calls block.</summary>
internal sealed class NbdConnection(Socket socket) : IDisposable
{
    public const int MaxTransfer = 32 << 20;

    private const ushort FixedNewstyleWithoutPadding = 3, NoHole = 2;
    private const uint ExportName = 1, OptionUnsupported = 0x8000_0001, MaxOption = 4096;
    private const uint RequestMagic = 0x2560_9513, ReplyMagic = 0x6744_6698;
    private const ulong OptionReplyMagic = 0x0003_e889_0455_65a9;

    private readonly NetworkStream _stream = new(socket);

    /// <summary>Declines every option, until the client asks for the export in the way that all servers know.</summary>
    public void Greet(long size, NbdAbilities abilities)
    {
        _stream.Write([.. "NBDMAGICIHAVEOPT"u8, .. BigEndian(FixedNewstyleWithoutPadding, 2)]);
        bool wantsPadding = (Receive(4)[3] & 2) == 0;
        while (true)
        {
            byte[] header = Receive(16);
            (uint option, uint length) = (BinaryPrimitives.ReadUInt32BigEndian(header.AsSpan(8)), BinaryPrimitives.ReadUInt32BigEndian(header.AsSpan(12)));
            Receive(length <= MaxOption ? (int)length : throw new IOException("An NBD option is too long."));
            if (option == ExportName)
            {
                _stream.Write([.. BigEndian((ulong)size, 8), .. BigEndian((ushort)(abilities | NbdAbilities.HasFlags), 2), .. new byte[wantsPadding ? 124 : 0]]);
                return;
            }
            _stream.Write([.. BigEndian(OptionReplyMagic, 8), .. BigEndian(option, 4), .. BigEndian(OptionUnsupported, 4), .. BigEndian(0, 4)]);
        }
    }

    /// <summary>A write's data goes to the start of <paramref name="buffer"/>.</summary>
    public NbdRequest ReceiveRequest(Span<byte> buffer)
    {
        Span<byte> header = stackalloc byte[28];
        _stream.ReadExactly(header);
        var request = new NbdRequest(
            (NbdCommand)BinaryPrimitives.ReadUInt16BigEndian(header[6..]),
            (BinaryPrimitives.ReadUInt16BigEndian(header[4..]) & NoHole) != 0,
            BinaryPrimitives.ReadUInt64BigEndian(header[8..]),
            BinaryPrimitives.ReadInt64BigEndian(header[16..]),
            BinaryPrimitives.ReadUInt32BigEndian(header[24..]));
        if (BinaryPrimitives.ReadUInt32BigEndian(header) != RequestMagic || (request.Command <= NbdCommand.Write && request.Length > buffer.Length))
        {
            throw new IOException("An NBD request is malformed.");
        }
        _stream.ReadExactly(buffer[..(request.Command == NbdCommand.Write ? (int)request.Length : 0)]);
        return request;
    }

    public void Reply(NbdRequest request, NbdError error, ReadOnlySpan<byte> buffer)
    {
        Span<byte> header = stackalloc byte[16];
        BinaryPrimitives.WriteUInt32BigEndian(header, ReplyMagic);
        BinaryPrimitives.WriteUInt32BigEndian(header[4..], (uint)error);
        BinaryPrimitives.WriteUInt64BigEndian(header[8..], request.Cookie);
        _stream.Write(header);
        if (request.Command == NbdCommand.Read && error == NbdError.None)
        {
            _stream.Write(buffer[..(int)request.Length]);
        }
    }

    public void Dispose() => _stream.Dispose();

    private static byte[] BigEndian(ulong value, int length)
    {
        byte[] bytes = new byte[sizeof(ulong)];
        BinaryPrimitives.WriteUInt64BigEndian(bytes, value);
        return bytes[^length..];
    }

    private byte[] Receive(int length)
    {
        byte[] bytes = new byte[length];
        _stream.ReadExactly(bytes);
        return bytes;
    }
}
