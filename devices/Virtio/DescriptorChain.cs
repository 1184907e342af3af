using System.Runtime.CompilerServices;
using Tmds.Linux;

namespace MiniVmm.Devices.Virtio;

/// <summary>
/// The host's checked copy of one request's buffers: first those that the device may read, then those it may write.
/// Offsets count bytes through all of them, so it does not matter where the driver split its data.
/// </summary>
/// <param name="segments">Room for <see cref="Capacity"/> entries, which must outlive the chain.</param>
internal sealed unsafe class DescriptorChain(iovec* segments)
{
    /// <summary>The most buffers in a chain. It is also the most that one system call takes.</summary>
    public const int Capacity = 1024;

    private readonly iovec[]? _ownSegments;
    private int _count;

    /// <summary>A chain that brings its own room.</summary>
    public DescriptorChain()
        : this(GC.AllocateArray<iovec>(Capacity, pinned: true))
    {
    }

    private DescriptorChain(iovec[] pinned)
        : this((iovec*)Unsafe.AsPointer(ref pinned[0])) => _ownSegments = pinned;

    /// <summary>Its place among the chains of its queue.</summary>
    public int Slot { get; init; }

    /// <summary>The descriptor by which the driver knows this request.</summary>
    public ushort Head { get; private set; }

    public long ReadableLength { get; private set; }

    public long WritableLength { get; private set; }

    /// <summary>Some buffer lies outside RAM. It keeps its place in the chain, but copies stop there.</summary>
    public bool HasWildBuffer { get; private set; }

    public void Begin(ushort head)
    {
        Head = head;
        _count = 0;
        ReadableLength = WritableLength = 0;
        HasWildBuffer = false;
    }

    /// <summary>Adds a buffer, null if it is wild. False if the chain is full, or readable follows writable.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryAppend(byte* start, uint length, bool writable)
    {
        if (_count == Capacity || (!writable && WritableLength > 0))
        {
            return false;
        }
        segments[_count].iov_base = start;
        segments[_count++].iov_len = length;
        HasWildBuffer |= start == null;
        if (writable)
        {
            WritableLength += length;
        }
        else
        {
            ReadableLength += length;
        }
        return true;
    }

    /// <summary>Copies out of the guest's buffers. False if they do not hold that range.</summary>
    public bool TryRead(long offset, Span<byte> destination)
    {
        foreach (Span<byte> piece in Pieces(offset, destination.Length))
        {
            piece.CopyTo(destination);
            destination = destination[piece.Length..];
        }
        return destination.IsEmpty;
    }

    /// <summary>Copies into the guest's buffers. False if the writable ones do not hold that range.</summary>
    public bool TryWrite(long offset, ReadOnlySpan<byte> source)
    {
        if (offset < ReadableLength)
        {
            return false;
        }
        foreach (Span<byte> piece in Pieces(offset, source.Length))
        {
            source[..piece.Length].CopyTo(piece);
            source = source[piece.Length..];
        }
        return source.IsEmpty;
    }

    /// <summary>Sets the chain's last byte. False if that is not writable guest memory.</summary>
    public bool TryWriteLast(byte value)
    {
        if (WritableLength == 0 || segments[_count - 1].iov_base == null)
        {
            return false;
        }
        ((byte*)segments[_count - 1].iov_base)[(ulong)segments[_count - 1].iov_len - 1] = value;
        return true;
    }

    /// <summary>The contiguous parts of a range, in order.</summary>
    public PieceEnumerator Pieces(long offset, int length) => new(segments, segments + _count, offset, length);

    public ref struct PieceEnumerator(iovec* next, iovec* end, long skip, int remaining)
    {
        public Span<byte> Current { get; private set; }

        public readonly PieceEnumerator GetEnumerator() => this;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public bool MoveNext()
        {
            while (next < end && skip >= (long)(ulong)next->iov_len)
            {
                skip -= (long)(ulong)next++->iov_len;
            }
            if (remaining == 0 || next == end || next->iov_base == null)
            {
                return false;
            }
            int length = (int)Math.Min((long)(ulong)next->iov_len - skip, remaining);
            Current = new Span<byte>((byte*)next++->iov_base + skip, length);
            remaining -= length;
            skip = 0;
            return true;
        }
    }
}
