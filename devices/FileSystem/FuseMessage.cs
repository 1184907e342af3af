using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// One request and its reply, each read or written in order. Whatever is taken is a copy, which the guest cannot
/// change.
/// </summary>
internal sealed class FuseMessage
{
    /// <summary>The handle of an open file whose close waits for the host's storage.</summary>
    public const ulong WaitingHandle = 1;

    private const int OutHeaderBytes = 16;

    // A request has two names at most, or a name and a link's target.
    private readonly byte[] _texts = new byte[2 * (ShareLimits.MaxLinkBytes + 1)];
    private readonly iovec[] _buffers = new iovec[DescriptorChain.Capacity];
    private DescriptorChain _chain = null!;
    private long _taken;
    private int _textBytes;
    private int _replied;

    public InHeader Header { get; private set; }

    public Owner Sender => new(Header.Uid, Header.Gid);

    /// <summary>How many more bytes the reply can take.</summary>
    public int Room => (int)Math.Clamp(_chain.WritableLength - _replied, 0, ShareLimits.MaxTransferBytes);

    /// <summary>Whether the request is one that is expected to wait for the host's storage.</summary>
    public static bool Waits(DescriptorChain chain) => OpcodeOf(chain) switch
    {
        Opcode.Fsync or Opcode.Fsyncdir or Opcode.Syncfs => true,
        Opcode.Flush => HandleOf(chain) == WaitingHandle,
        _ => false,
    };

    /// <summary>Zero for a request that has no header.</summary>
    public static Opcode OpcodeOf(DescriptorChain chain)
    {
        InHeader header = default;
        return chain.TryRead(0, MemoryMarshal.AsBytes(new Span<InHeader>(ref header))) ? header.Opcode : 0;
    }

    /// <summary>
    /// Writes a reply's header, and returns the length of the whole reply: zero if the guest left no room for one.
    /// </summary>
    public static uint Seal(DescriptorChain chain, ulong unique, int error, int length = OutHeaderBytes)
    {
        var header = new OutHeader((uint)length, error, unique);
        return chain.TryWrite(chain.ReadableLength, MemoryMarshal.AsBytes(new ReadOnlySpan<OutHeader>(in header))) ? header.Len : 0;
    }

    /// <summary>False if the chain holds no request at all.</summary>
    public bool TryBegin(DescriptorChain chain)
    {
        (_chain, _taken, _textBytes, _replied) = (chain, 0, 0, OutHeaderBytes);
        bool whole = TryTake(out InHeader header);
        Header = header;
        return whole;
    }

    public bool TryTake<T>(out T value)
        where T : unmanaged
    {
        value = default;
        return TryTake(MemoryMarshal.AsBytes(new Span<T>(ref value)));
    }

    public bool TryTake(Span<byte> bytes)
    {
        _taken += bytes.Length;
        return _taken <= _chain.ReadableLength && _chain.TryRead(_taken - bytes.Length, bytes);
    }

    /// <summary>Takes bytes up to and with a zero. Returns zero, or the negated error number.</summary>
    public int TakeText(int longest, out ReadOnlySpan<byte> terminated)
    {
        Span<byte> text = _texts.AsSpan(_textBytes, (int)Math.Clamp(_chain.ReadableLength - _taken, 0, longest + 1));
        int length = _chain.TryRead(_taken, text) ? text.IndexOf((byte)0) + 1 : 0;
        terminated = text[..length];
        _taken += length;
        _textBytes += length;
        return length > 0 ? 0 : text.Length > longest ? -ENAMETOOLONG : -EINVAL;
    }

    /// <inheritdoc cref="TakeText"/>
    public int TakeName(out EntryName name)
    {
        int error = TakeText(ShareLimits.MaxNameBytes, out ReadOnlySpan<byte> text);
        return EntryName.TryCreate(text, out name) || error < 0 ? error : -EINVAL;
    }

    /// <summary>The guest's own buffers that hold the request's next bytes. False if it has fewer.</summary>
    public bool TryTakeBuffers(uint length, out ReadOnlySpan<iovec> buffers) =>
        TryGather(_taken, length, _chain.ReadableLength - _taken, out buffers);

    /// <summary>The guest's own buffers for the reply's next bytes. Follow it with <see cref="Filled"/>.</summary>
    public bool TryLendBuffers(uint length, out ReadOnlySpan<iovec> buffers) =>
        TryGather(_chain.ReadableLength + _replied, length, Room, out buffers);

    public void Filled(int length) => _replied += length;

    /// <summary>Adds to the reply. Returns zero, or the negated error number.</summary>
    public int Put<T>(in T value)
        where T : unmanaged => PutBytes(MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)));

    /// <inheritdoc cref="Put"/>
    public int PutBytes(ReadOnlySpan<byte> bytes)
    {
        _replied += bytes.Length;
        return _chain.TryWrite(_chain.ReadableLength + _replied - bytes.Length, bytes) ? 0 : -EINVAL;
    }

    /// <summary>Ends the reply, and returns its length. A negative result replaces whatever was put.</summary>
    public uint Finish(int result) =>
        result < 0 ? Seal(_chain, Header.Unique, result) : Seal(_chain, Header.Unique, 0, _replied);

    private static ulong HandleOf(DescriptorChain chain)
    {
        ulong handle = 0;
        return chain.TryRead(Unsafe.SizeOf<InHeader>(), MemoryMarshal.AsBytes(new Span<ulong>(ref handle))) ? handle : 0;
    }

    private unsafe bool TryGather(long offset, uint length, long available, out ReadOnlySpan<iovec> buffers)
    {
        buffers = default;
        if (length > Math.Min(available, ShareLimits.MaxTransferBytes))
        {
            return false;
        }
        int count = 0;
        foreach (Span<byte> piece in _chain.Pieces(offset, (int)length))
        {
            _buffers[count++] = new iovec { iov_base = Unsafe.AsPointer(ref piece[0]), iov_len = piece.Length };
            length -= (uint)piece.Length;
        }
        buffers = _buffers.AsSpan(0, count);
        return length == 0;
    }
}
