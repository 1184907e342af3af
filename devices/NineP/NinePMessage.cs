using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Virtio;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// One 9p request and its reply, each read or written in order. Whatever is taken is a copy, which the guest cannot
/// change.
/// </summary>
internal sealed class NinePMessage
{
    public const int HeaderBytes = 7;

    // A request has the names of a walk at most, or a name and a link's target.
    private readonly byte[] _texts = new byte[2 * (ShareLimits.MaxLinkBytes + 1)];
    private int _textBytes;
    private int _replied;

    public DescriptorChain Chain { get; private set; } = null!;

    public MessageHeader Header { get; private set; }

    /// <summary>The place in the chain of the request's next byte.</summary>
    public long Taken { get; private set; }

    /// <summary>How many more bytes the reply can take.</summary>
    public int Room => (int)Math.Clamp(Chain.WritableLength - _replied, 0, ShareLimits.MaxTransferBytes);

    /// <summary>The place in the chain of the reply's next byte.</summary>
    public long ReplyEnd => Chain.ReadableLength + _replied;

    /// <summary>Zero for a request that has no header.</summary>
    public static MessageType TypeOf(DescriptorChain chain)
    {
        MessageHeader header = default;
        return chain.TryRead(0, MemoryMarshal.AsBytes(new Span<MessageHeader>(ref header))) ? header.Type : 0;
    }

    /// <summary>False if the chain holds no request at all.</summary>
    public bool TryBegin(DescriptorChain chain)
    {
        Chain = chain;
        Taken = 0;
        _textBytes = 0;
        _replied = HeaderBytes;
        bool isWhole = TryTake(out MessageHeader header);
        Header = header;
        return isWhole;
    }

    public bool TryTake<T>(out T value)
        where T : unmanaged
    {
        value = default;
        return TryTake(MemoryMarshal.AsBytes(new Span<T>(ref value)));
    }

    public bool TryTake(Span<byte> bytes)
    {
        Taken += bytes.Length;
        return Taken <= Chain.ReadableLength && Chain.TryRead(Taken - bytes.Length, bytes);
    }

    /// <summary>Returns zero, or the negated error number.</summary>
    public int TakeText(int longest, out ReadOnlySpan<byte> text)
    {
        text = default;
        if (!TryTake(out ushort length))
        {
            return -EINVAL;
        }
        if (length > longest)
        {
            return -ENAMETOOLONG;
        }
        Span<byte> copy = _texts.AsSpan(_textBytes, length);
        _textBytes += length;
        text = copy;

        // FUSE ends a text with a zero, so one inside it would make two.
        return TryTake(copy) && !copy.Contains((byte)0) ? 0 : -EINVAL;
    }

    /// <summary>Returns zero, or the negated error number. It is the file server that judges the name.</summary>
    public int TakeName(out ReadOnlySpan<byte> name) => TakeText(ShareLimits.MaxNameBytes, out name);

    /// <summary>Adds to the reply. Returns zero, or the negated error number.</summary>
    public int Put<T>(in T value)
        where T : unmanaged => PutBytes(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    /// <inheritdoc cref="Put"/>
    public int PutBytes(ReadOnlySpan<byte> bytes)
    {
        _replied += bytes.Length;
        return Chain.TryWrite(ReplyEnd - bytes.Length, bytes) ? 0 : -EINVAL;
    }

    /// <inheritdoc cref="Put"/>
    public int PutText(ReadOnlySpan<byte> text) => Put((ushort)text.Length) < 0 ? -EINVAL : PutBytes(text);

    /// <summary>Adds a count, and that many bytes which lie behind it already.</summary>
    public int PutFilled(int count)
    {
        int error = Put(count);
        _replied += count;
        return error;
    }

    /// <summary>
    /// Ends the reply, and returns its length: zero if the guest left no room for one. A negative result replaces
    /// whatever was put.
    /// </summary>
    public uint Finish(int result)
    {
        MessageType request = Header.Type;
        if (result < 0)
        {
            request = MessageType.Lerror;
            _replied = HeaderBytes;
            if (Put(-result) < 0)
            {
                return 0;
            }
        }
        var header = new MessageHeader((uint)_replied, request + 1, Header.Tag);
        ReadOnlySpan<byte> bytes = MemoryMarshal.AsBytes(new ReadOnlySpan<MessageHeader>(in header));
        return Chain.TryWrite(Chain.ReadableLength, bytes) ? header.Size : 0;
    }
}
