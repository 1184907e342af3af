using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.FileSystem;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>A request as a guest lays it out. Text is Latin-1, so that a name can hold any byte.</summary>
internal sealed record FuseRequest(Opcode Opcode, ulong Node = FuseSpec.RootId)
{
    public const ulong Unique = 0x1234_5678;

    public byte[] Body { get; init; } = [];

    public int Room { get; init; } = 8192;

    public Owner Sender { get; init; }

    public uint Thread { get; init; } = 1;

    public byte[] Bytes => [.. BytesOf(new InHeader((uint)(Unsafe.SizeOf<InHeader>() + Body.Length), Opcode, Unique, Node, Sender.Uid, Sender.Gid, Thread, 0)), .. Body];

    public FuseRequest With<T>(T value)
        where T : unmanaged => this with { Body = [.. Body, .. BytesOf(value)] };

    public FuseRequest Named(string name) => Data(name + '\0');

    public FuseRequest Data(string text) => this with { Body = [.. Body, .. Encoding.Latin1.GetBytes(text)] };

    private static byte[] BytesOf<T>(T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();
}

/// <summary>The error's positive number or zero, and what follows the header.</summary>
internal sealed record FuseReply(int Error, byte[] Body)
{
    public string Text => Encoding.Latin1.GetString(Good);

    private byte[] Good => Error == 0 ? Body : throw new InvalidOperationException($"The request failed: {Marshal.GetPInvokeErrorMessage(Error)}.");

    /// <summary>Null for no reply at all.</summary>
    public static FuseReply? Read(ReadOnlySpan<byte> bytes)
    {
        if (bytes.IsEmpty)
        {
            return null;
        }
        var header = MemoryMarshal.Read<OutHeader>(bytes);
        var reply = new FuseReply(-header.Error, bytes[Unsafe.SizeOf<OutHeader>()..].ToArray());
        return header.Len == bytes.Length && (reply.Error == 0 || reply is { Error: > 0 and < 512, Body: [] })
            ? reply
            : throw new InvalidOperationException($"A reply of {bytes.Length} bytes has the header {header}.");
    }

    public T As<T>(int offset = 0)
        where T : unmanaged => MemoryMarshal.Read<T>(Good.AsSpan(offset));
}
