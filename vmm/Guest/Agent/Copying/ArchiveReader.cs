using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Agent.Copying;

/// <summary>Reads an untrusted archive in constant memory. It throws <see cref="InvalidDataException"/> or <see cref="EndOfStreamException"/>.</summary>
internal sealed class ArchiveReader(Stream archive, CancellationToken cancellation)
{
    private const long MaxFileSize = 1L << 50;
    private const uint NanosecondsPerSecond = 1_000_000_000;

    private readonly byte[] _buffer = new byte[ArchiveFormat.MaxExtent];
    private long _position;

    /// <summary>Null at the end. After a file, its extents must be read first.</summary>
    public async Task<ArchiveEntry?> ReadEntryAsync()
    {
        EntryHeader header = await ReadAsync<EntryHeader>().ConfigureAwait(false);
        if (!Enum.IsDefined(header.Kind) || header.Nanoseconds >= NanosecondsPerSecond)
        {
            throw Malformed();
        }

        _position = 0;
        string name = await ReadNameAsync(header.NameLength).ConfigureAwait(false);
        string target = await ReadNameAsync(header.TargetLength).ConfigureAwait(false);
        return header.Kind == EntryKind.End ? null : new ArchiveEntry(header.Kind, name, target, header.Mode, header.Seconds, header.Nanoseconds);
    }

    /// <summary>The bytes last until the next call. With none, the offset is the file's length.</summary>
    public async Task<(long Offset, ReadOnlyMemory<byte> Bytes)> ReadExtentAsync()
    {
        (long offset, long length) = await ReadAsync<ExtentHeader>().ConfigureAwait(false);
        if (offset < _position || offset > MaxFileSize || length is < 0 or > ArchiveFormat.MaxExtent)
        {
            throw Malformed();
        }

        _position = offset + length;
        return (offset, await ReadAsync((int)length).ConfigureAwait(false));
    }

    private static InvalidDataException Malformed() => new("the archive is malformed");

    private async Task<string> ReadNameAsync(int length) =>
        length <= ArchiveFormat.MaxName && ByteText.Decode((await ReadAsync(length).ConfigureAwait(false)).Span) is var name && !name.Contains('\0')
            ? name
            : throw Malformed();

    private async Task<T> ReadAsync<T>()
        where T : struct => MemoryMarshal.Read<T>((await ReadAsync(Unsafe.SizeOf<T>()).ConfigureAwait(false)).Span);

    private async Task<ReadOnlyMemory<byte>> ReadAsync(int length)
    {
        await archive.ReadExactlyAsync(_buffer.AsMemory(0, length), cancellation).ConfigureAwait(false);
        return _buffer.AsMemory(0, length);
    }
}
