using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Net;

/// <summary>Gathers frames as a <see cref="FrameInbox"/> reads them, so that one system call sends many.</summary>
/// <param name="largestFrames">How many of those it has room for.</param>
internal sealed class FrameOutbox(int largestFrames)
{
    private const int LargestEntry = FramePrefix.WithLargestFrame;

    private readonly byte[] _bytes = GC.AllocateUninitializedArray<byte>(largestFrames * LargestEntry);
    private int _start, _end;

    public int Unsent => _end - _start;

    public bool HasRoom => _bytes.Length - Unsent >= LargestEntry;

    /// <summary>Where to put the next frame before <see cref="Add"/>, given <see cref="HasRoom"/>.</summary>
    public Span<byte> Reserve(int length)
    {
        if (_bytes.Length - _end < LargestEntry)
        {
            _bytes.AsSpan(_start.._end).CopyTo(_bytes);
            (_start, _end) = (0, Unsent);
        }

        return _bytes.AsSpan(_end + FramePrefix.Size, length);
    }

    public void Add(int length, UnfinishedChecksum checksum = default)
    {
        MemoryMarshal.Write(_bytes.AsSpan(_end), new FramePrefix((uint)length, checksum));
        _end += FramePrefix.Size + length;
    }

    /// <summary>One write. A link that has ended loses the frames, as a cut cable would.</summary>
    /// <param name="link">Where to.</param>
    /// <param name="keptBytes">So many of the latest stay behind.</param>
    public void Send(Descriptor link, int keptBytes = 0)
    {
        int due = Unsent - keptBytes;
        int count = due == 0 ? 0 : link.Write(_bytes.AsSpan(_start, due));
        _start += count >= 0 ? count : count == -EAGAIN ? 0 : due;
        if (Unsent == 0)
        {
            _start = _end = 0;
        }
    }
}
