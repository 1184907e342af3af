using System.Buffers.Binary;
using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Net;

/// <summary>The Internet checksum of RFC 1071, which may be summed in either byte order and in words of any width.</summary>
internal static class Checksum
{
    /// <summary>Sums all of <paramref name="bytes"/>, with whatever the field at <paramref name="offset"/> holds, into that field.</summary>
    public static void Store(Span<byte> bytes, int offset)
    {
        ulong sum = 0;
        ReadOnlySpan<uint> words = MemoryMarshal.Cast<byte, uint>(bytes);
        foreach (uint word in words)
        {
            sum += word;
        }

        for (int at = words.Length * sizeof(uint); at < bytes.Length; at++)
        {
            sum += (ulong)bytes[at] << (8 * (at % 2));
        }

        // UDP reads zero as "none", and all ones is the same number.
        ushort folded = Fold(sum);
        BinaryPrimitives.WriteUInt16LittleEndian(bytes[offset..], folded == ushort.MaxValue ? ushort.MaxValue : (ushort)~folded);
    }

    public static ushort Fold(ulong sum)
    {
        while (sum > ushort.MaxValue)
        {
            sum = (sum & ushort.MaxValue) + (sum >> 16);
        }

        return (ushort)sum;
    }
}

/// <summary>
/// A checksum that the guest has left to its card, or the default for none. The card leaves it to the stack, which needs it only for
/// libslirp, and which runs at the real host's speed.
/// </summary>
/// <param name="Start">Where in the frame the summed bytes begin.</param>
/// <param name="Offset">Where among them the sum belongs.</param>
internal readonly record struct UnfinishedChecksum(ushort Start, ushort Offset)
{
    /// <summary>False if it lies outside the frame.</summary>
    public bool TryFinish(Span<byte> frame)
    {
        if (Start + Offset + sizeof(ushort) > frame.Length)
        {
            return false;
        }

        if (this != default)
        {
            Checksum.Store(frame[Start..], Offset);
        }

        return true;
    }
}
