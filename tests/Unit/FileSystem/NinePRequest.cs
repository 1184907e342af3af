using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.NineP;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>A 9p request as a guest lays it out. Text is Latin-1, so that a name can hold any byte.</summary>
internal sealed record NinePRequest(MessageType Type)
{
    public const ushort Tag = 0x1234;

    public NinePRequest(MessageType type, uint fid)
        : this(type) => Body = BytesOf(fid);

    public byte[] Body { get; init; } = [];

    public byte[] Bytes => [.. BytesOf(new MessageHeader((uint)(NinePMessage.HeaderBytes + Body.Length), Type, Tag)), .. Body];

    public static NinePRequest Version() => new NinePRequest(MessageType.Version).With(127_000).Named("9P2000.L");

    public static NinePRequest Attach(uint fid, uint uid) =>
        new NinePRequest(MessageType.Attach, fid).With(uint.MaxValue).Named("").Named("").With(uid);

    public static NinePRequest Walk(uint from, uint to, params string[] names) => names.Aggregate(
        new NinePRequest(MessageType.Walk, from).With(to).With((ushort)names.Length),
        (request, name) => request.Named(name));

    public NinePRequest With<T>(T value)
        where T : unmanaged => this with { Body = [.. Body, .. BytesOf(value)] };

    public NinePRequest Named(string name) => With((ushort)name.Length).Data(name);

    public NinePRequest Data(string text) => this with { Body = [.. Body, .. Encoding.Latin1.GetBytes(text)] };

    /// <summary>Null for no reply at all.</summary>
    public static FuseReply? ReadReply(ReadOnlySpan<byte> request, ReadOnlySpan<byte> bytes)
    {
        if (bytes.IsEmpty)
        {
            return null;
        }
        var header = MemoryMarshal.Read<MessageHeader>(bytes);
        var body = bytes[NinePMessage.HeaderBytes..];
        Assert.Equal(((uint)bytes.Length, Tag), (header.Size, header.Tag));
        if (header.Type != MessageType.Lerror + 1)
        {
            Assert.Equal(MemoryMarshal.Read<MessageHeader>(request).Type + 1, header.Type);
            return new FuseReply(0, body.ToArray());
        }
        Assert.Equal(sizeof(int), body.Length);
        Assert.InRange(MemoryMarshal.Read<int>(body), 1, 511);
        return new FuseReply(MemoryMarshal.Read<int>(body), []);
    }

    private static byte[] BytesOf<T>(T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();
}
