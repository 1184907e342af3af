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

        while (sum > ushort.MaxValue)
        {
            sum = (sum & ushort.MaxValue) + (sum >> 16);
        }

        // UDP reads zero as "none", and all ones is the same number.
        BinaryPrimitives.WriteUInt16LittleEndian(bytes[offset..], sum == ushort.MaxValue ? ushort.MaxValue : (ushort)~sum);
    }
}
