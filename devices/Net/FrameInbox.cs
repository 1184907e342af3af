using System.Buffers.Binary;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Net;

/// <summary>Cuts a link into frames. A link is a stream socket on which each frame follows its length, in four bytes, highest first.</summary>
internal sealed class FrameInbox
{
    private readonly byte[] _bytes = GC.AllocateUninitializedArray<byte>(4 * NetLimits.LargestFrame);
    private int _start, _end;

    private uint NextLength => BinaryPrimitives.ReadUInt32BigEndian(_bytes.AsSpan(_start));

    /// <summary>One read, which blocks if the link does. False once the link has ended, or has sent a length that no frame has.</summary>
    /// <remarks>Take every whole frame first.</remarks>
    public bool Fill(Descriptor link)
    {
        if (_end - _start >= sizeof(uint) && NextLength > NetLimits.LargestFrame)
        {
            return false;
        }

        _bytes.AsSpan(_start.._end).CopyTo(_bytes);
        (_start, _end) = (0, _end - _start);
        int count = link.Read(_bytes.AsSpan(_end));
        _end += Math.Max(count, 0);
        return count > 0 || count == -EAGAIN;
    }

    /// <summary>The frame lasts until the next <see cref="Fill"/>.</summary>
    public bool TryTake(out Span<byte> frame)
    {
        int held = _end - _start - sizeof(uint);
        if (held < 0 || NextLength > Math.Min(held, NetLimits.LargestFrame))
        {
            frame = default;
            return false;
        }

        frame = _bytes.AsSpan(_start + sizeof(uint), (int)NextLength);
        _start += sizeof(uint) + frame.Length;
        return true;
    }
}
