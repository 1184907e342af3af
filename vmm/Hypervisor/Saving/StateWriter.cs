using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Saving;

/// <summary>Lays a state out: a page that says where the record is, then bulk data in whole pages, then the record of all else.</summary>
internal sealed class StateWriter(StateSink sink) : BinaryWriter(new MemoryStream())
{
    public const string Format = "MiniVmm machine 1";

    private const int Page = Mapping.PageSize;

    private long _end = Page;

    /// <summary>Adds bulk data, with holes for its pages of zeros.</summary>
    /// <returns>Its position, or null if it was all zeros and took no room.</returns>
    public long? Append(ReadOnlySpan<byte> data)
    {
        bool any = false;
        for (int start = 0, end; start < data.Length; start = end + Page)
        {
            for (end = start; end < data.Length && !IsZero(data[end..Math.Min(end + Page, data.Length)]);)
            {
                end += Page;
            }

            if (end > start)
            {
                sink(_end + start, data[start..Math.Min(end, data.Length)]);
                any = true;
            }
        }

        long position = _end;
        _end += any ? (data.Length + Page - 1) & -Page : 0;
        return any ? position : null;
    }

    public void Finish()
    {
        byte[] record = ((MemoryStream)BaseStream).ToArray();
        sink(_end, record);
        using var heading = new BinaryWriter(new MemoryStream());
        heading.Write(Format);
        heading.Write(_end);
        heading.Write(record.Length);
        sink(0, ((MemoryStream)heading.BaseStream).ToArray());
    }

    private static bool IsZero(ReadOnlySpan<byte> page) => !MemoryMarshal.Cast<byte, ulong>(page).ContainsAnyExcept(0UL);
}
