using System.Text;

namespace MiniVmm.Firmware;

/// <summary>Builds a packed little-endian table field by field, in the order that its specification lists them.</summary>
internal sealed class TableWriter
{
    private readonly List<byte> _bytes = [];

    public TableWriter U8(int value) => Bytes([checked((byte)value)]);

    public TableWriter U16(int value) => Bytes(BitConverter.GetBytes(checked((ushort)value)));

    public TableWriter U32(uint value) => Bytes(BitConverter.GetBytes(value));

    public TableWriter U64(ulong value) => Bytes(BitConverter.GetBytes(value));

    public TableWriter Text(string text, int width) => Bytes(Encoding.ASCII.GetBytes(text.PadRight(width)));

    public TableWriter ZerosUpTo(int offset) => Bytes(new byte[offset - _bytes.Count]);

    public TableWriter Bytes(ReadOnlySpan<byte> bytes)
    {
        _bytes.AddRange(bytes);
        return this;
    }

    /// <summary>Sets the byte at <paramref name="offset"/> so that everything written so far sums to zero.</summary>
    public TableWriter ChecksumAt(int offset)
    {
        _bytes[offset] -= (byte)_bytes.Sum(value => value);
        return this;
    }

    public byte[] ToArray() => [.. _bytes];
}
