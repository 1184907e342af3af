using System.Buffers.Binary;
using System.Numerics;
using MiniVmm.Devices.Host;
using static MiniVmm.Archives.Ext4Volume;

namespace MiniVmm.Archives;

/// <summary>Lays out the block with one file's extended attributes, of which <c>security.capability</c> holds its capabilities.</summary>
internal static class Ext4Attributes
{
    private const uint Magic = 0xEA020000;
    private const int HeaderBytes = 32, EntryBytes = 16, EndBytes = 4, MaxNameBytes = 255;

    private static readonly (string Prefix, byte Index)[] Spaces = [("user.", 1), ("trusted.", 4), ("security.", 6)];

    /// <summary>These tell of the host that built the image.</summary>
    private static readonly string[] LeftOut = ["security.selinux", "trusted.overlay.", "user.overlay."];

    /// <returns>Null if it has none that is kept.</returns>
    public static byte[]? BlockOf(TarEntry entry)
    {
        Pair[] attributes = [.. Kept(entry).Order()];
        if (attributes is [])
        {
            return null;
        }

        byte[] block = new byte[BlockBytes];
        Put32(block, 0, Magic); // h_magic
        Put32(block, 4, 1); // h_refcount
        Put32(block, 8, 1); // h_blocks

        // Entries grow from the start, and their values from the end.
        int entryAt = HeaderBytes;
        int valueAt = BlockBytes;
        foreach ((byte index, byte[] name, byte[] value) in attributes)
        {
            int nextEntry = entryAt + EntryBytes + Padded(name.Length);
            valueAt -= Padded(value.Length);
            if (nextEntry + EndBytes > valueAt || name.Length > MaxNameBytes)
            {
                throw new InvalidDataException($"the extended attributes of '{entry.Name}' take more than the {BlockBytes} bytes that ext4 has for them");
            }

            value.CopyTo(block, valueAt);
            block[entryAt] = (byte)name.Length; // e_name_len
            block[entryAt + 1] = index; // e_name_index
            Put16(block, entryAt + 2, value is [] ? 0 : valueAt); // e_value_offs
            Put32(block, entryAt + 8, value.Length); // e_value_size
            Put32(block, entryAt + 12, Hash(name, block.AsSpan(valueAt, Padded(value.Length)))); // e_hash
            name.CopyTo(block, entryAt + EntryBytes);
            entryAt = nextEntry;
        }

        return block;
    }

    private static IEnumerable<Pair> Kept(TarEntry entry) =>
        from attribute in entry.ExtendedAttributes
        where !attribute.Name.Contains('\0') && !LeftOut.Any(prefix => attribute.Name.StartsWith(prefix, StringComparison.Ordinal))
        from space in Spaces
        where attribute.Name.StartsWith(space.Prefix, StringComparison.Ordinal) && attribute.Name != space.Prefix
        select new Pair(space.Index, ByteText.Encode(attribute.Name[space.Prefix.Length..]), attribute.Value);

    private static int Padded(int length) => (length + 3) & ~3;

    private static uint Hash(byte[] name, ReadOnlySpan<byte> paddedValue)
    {
        uint hash = 0;
        foreach (byte letter in name)
        {
            hash = BitOperations.RotateLeft(hash, 5) ^ letter;
        }

        for (; !paddedValue.IsEmpty; paddedValue = paddedValue[sizeof(uint)..])
        {
            hash = BitOperations.RotateLeft(hash, 16) ^ BinaryPrimitives.ReadUInt32LittleEndian(paddedValue);
        }

        return hash;
    }

    /// <summary>Linux looks an attribute up by this order.</summary>
    private sealed record Pair(byte Index, byte[] Name, byte[] Value) : IComparable<Pair>
    {
        public int CompareTo(Pair? other) => (Index, Name.Length).CompareTo((other!.Index, other.Name.Length)) is not 0 and int order
            ? order
            : Name.AsSpan().SequenceCompareTo(other.Name);
    }
}
