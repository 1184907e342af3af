using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Net;

/// <summary>A link is a stream socket, on which each frame follows one of these.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct FramePrefix(uint Length, UnfinishedChecksum Checksum)
{
    public const int Size = 8;
    public const int WithLargestFrame = Size + NetLimits.LargestFrame;
}

/// <summary>Cuts a link into frames.</summary>
internal sealed class FrameInbox
{
    public const int LargestFrames = 16;

    private readonly byte[] _bytes = GC.AllocateUninitializedArray<byte>(LargestFrames * FramePrefix.WithLargestFrame);
    private int _start, _end;

    private FramePrefix Next => MemoryMarshal.Read<FramePrefix>(_bytes.AsSpan(_start));

    /// <summary>One read, which blocks if the link does. False once the link has ended, or has sent a length that no frame has.</summary>
    /// <remarks>Take every whole frame first.</remarks>
    public bool Fill(Descriptor link)
    {
        if (_end - _start >= FramePrefix.Size && Next.Length > NetLimits.LargestFrame)
        {
            return false;
        }

        // Half a frame is moved only when its other half might not fit.
        if (_start == _end || _bytes.Length - _start < FramePrefix.WithLargestFrame)
        {
            _bytes.AsSpan(_start.._end).CopyTo(_bytes);
            (_start, _end) = (0, _end - _start);
        }

        int count = link.Read(_bytes.AsSpan(_end));
        _end += Math.Max(count, 0);
        return count > 0 || count == -EAGAIN;
    }

    /// <summary>The frame lasts until the next <see cref="Fill"/>.</summary>
    public bool TryTake(out Span<byte> frame, out UnfinishedChecksum checksum)
    {
        int held = _end - _start - FramePrefix.Size;
        if (held < 0 || Next.Length > Math.Min(held, NetLimits.LargestFrame))
        {
            frame = default;
            checksum = default;
            return false;
        }

        frame = _bytes.AsSpan(_start + FramePrefix.Size, (int)Next.Length);
        checksum = Next.Checksum;
        _start += FramePrefix.Size + frame.Length;
        return true;
    }
}
