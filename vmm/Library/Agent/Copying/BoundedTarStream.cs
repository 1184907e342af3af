using System.Buffers.Binary;
using System.Formats.Tar;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// Checks each header before <see cref="TarReader"/> sees it, since the reader makes room for whatever length a long name claims.
/// Only what the kit's tar writes may pass, so that both agree on where the next header starts.
/// </summary>
internal sealed class BoundedTarStream(Stream archive) : SequentialStream
{
    private const int BlockSize = 512;
    private const int SizeOffset = 124;
    private const int SizeLength = 12;
    private const int TypeOffset = 156;
    private const byte BinarySizeMark = 0x80;
    private const long MaxNameSize = 4096;
    private const long MaxFileSize = 1L << 50;

    private readonly byte[] _header = new byte[BlockSize];
    private ReadOnlyMemory<byte> _headerLeft;
    private long _dataLeft;

    public override bool CanRead => true;

    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (_headerLeft.IsEmpty && _dataLeft == 0)
        {
            await archive.ReadExactlyAsync(_header, cancellationToken).ConfigureAwait(false);
            _headerLeft = _header;
            _dataLeft = (CheckedSize() + BlockSize - 1) / BlockSize * BlockSize;
        }

        if (_headerLeft.IsEmpty)
        {
            int count = await archive.ReadAsync(buffer[..(int)Math.Min(buffer.Length, _dataLeft)], cancellationToken).ConfigureAwait(false);
            _dataLeft -= count;
            return count;
        }

        ReadOnlyMemory<byte> part = _headerLeft[..Math.Min(buffer.Length, _headerLeft.Length)];
        part.CopyTo(buffer);
        _headerLeft = _headerLeft[part.Length..];
        return part.Length;
    }

    /// <returns>A negative number if the field is malformed.</returns>
    private static long ParseSize(ReadOnlySpan<byte> field)
    {
        if (field is [BinarySizeMark, 0, 0, 0, .. var binary])
        {
            return BinaryPrimitives.ReadInt64BigEndian(binary);
        }

        long size = 0;
        foreach (byte digit in field.TrimEnd(" \0"u8))
        {
            size = digit is >= (byte)'0' and <= (byte)'7' && size >= 0 ? (size * 8) + digit - '0' : -1;
        }

        return size;
    }

    private long CheckedSize()
    {
        long limit = (TarEntryType)_header[TypeOffset] switch
        {
            TarEntryType.RegularFile => MaxFileSize,
            TarEntryType.LongPath or TarEntryType.LongLink => MaxNameSize,
            TarEntryType.ExtendedAttributes or TarEntryType.GlobalExtendedAttributes => -1,
            _ => 0,
        };
        long size = ParseSize(_header.AsSpan(SizeOffset, SizeLength));
        return size >= 0 && size <= limit ? size : throw new InvalidDataException("the archive has an entry of a kind or size that is not accepted");
    }
}
