using System.Buffers.Text;
using MiniVmm.Devices.Host;

namespace MiniVmm.Archives;

/// <summary>
/// Reads a tar archive in the ustar, pax or GNU format. .NET's own reader turns names and extended attributes into
/// UTF-8 text, which damages a file's capabilities, and takes an archive that is cut between two entries for whole.
/// </summary>
/// <remarks>What is malformed throws <see cref="InvalidDataException"/>.</remarks>
internal sealed class TarStream(Stream source)
{
    public const int BlockBytes = 512;

    private const int MaxHeaderBytes = 1 << 20, MaxHeadersInARow = 16;
    private const int ChecksumOffset = 148, ChecksumBytes = 8, TypeOffset = 156, MagicOffset = 257;
    private const string AttributePrefix = "SCHILY.xattr.";

    private readonly byte[] _block = new byte[BlockBytes];
    private readonly byte[] _buffer = new byte[256 * Sizes.KiB];

    /// <summary>An image's layer may lack its closing blocks, and the padding before them.</summary>
    public bool IsLayer { get; init; }

    /// <summary>Whether these bytes begin an archive.</summary>
    public static bool IsStart(ReadOnlySpan<byte> start) =>
        start.Length >= BlockBytes && start[MagicOffset..].StartsWith("ustar"u8);

    /// <summary>After a <see cref="TarKind.File"/>, call <see cref="CopyContent"/> first.</summary>
    /// <returns>Null at the end.</returns>
    public TarEntry? ReadEntry()
    {
        Dictionary<string, byte[]> overrides = [];
        for (int headers = 0; headers < MaxHeadersInARow; headers++)
        {
            if (!ReadHeader())
            {
                return null;
            }

            switch ((char)_block[TypeOffset])
            {
                case 'x':
                    ReadPaxRecords(ReadHeaderContent(), overrides);
                    break;
                case 'L':
                    overrides["path"] = ReadHeaderContent();
                    break;
                case 'K':
                    overrides["linkpath"] = ReadHeaderContent();
                    break;
                case 'g' or 'V':
                    ReadHeaderContent();
                    break;
                default:
                    return EntryOf(overrides);
            }
        }

        throw new InvalidDataException("it has a run of headers that describe no file");
    }

    /// <summary>Writes the entry's bytes at the target's position. Long runs of zeros are left as holes.</summary>
    public void CopyContent(TarEntry entry, Stream target, CancellationToken cancellation)
    {
        for (long left = entry.Size; left > 0; left -= _buffer.Length)
        {
            cancellation.ThrowIfCancellationRequested();
            Span<byte> chunk = _buffer.AsSpan(0, (int)Math.Min(left, _buffer.Length));
            Fill(chunk);
            if (chunk.ContainsAnyExcept((byte)0))
            {
                target.Write(chunk);
            }
            else
            {
                target.Position += chunk.Length;
            }
        }

        SkipPadding(entry.Size);
    }

    private static string Text(ReadOnlySpan<byte> field) =>
        ByteText.Decode(field.IndexOf((byte)0) is >= 0 and int end ? field[..end] : field);

    /// <summary>Octal, or else binary with the top bit set. A negative one, which only a time can be, counts as zero.</summary>
    private static long Number(ReadOnlySpan<byte> field)
    {
        if (field[0] == byte.MaxValue)
        {
            return 0;
        }

        bool isBinary = field[0] == 0x80;
        long value = 0;
        foreach (byte digit in isBinary ? field[1..] : field.Trim(" \0"u8))
        {
            if (value > long.MaxValue >> 8 || (!isBinary && digit is < (byte)'0' or > (byte)'7'))
            {
                throw new InvalidDataException("it is no tar archive, or a damaged one");
            }

            value = isBinary ? (value << 8) | digit : (value << 3) | (long)(digit - '0');
        }

        return value;
    }

    /// <summary>Each is "LENGTH KEY=VALUE\n", where the value may be any bytes.</summary>
    private static void ReadPaxRecords(ReadOnlySpan<byte> records, Dictionary<string, byte[]> overrides)
    {
        while (!records.IsEmpty)
        {
            if (!Utf8Parser.TryParse(records, out int length, out int digits) || length > records.Length || length < digits + 3)
            {
                throw new InvalidDataException("it has a damaged pax header");
            }

            ReadOnlySpan<byte> record = records[(digits + 1)..(length - 1)];
            if (record.IndexOf((byte)'=') is > 0 and int equals)
            {
                overrides[ByteText.Decode(record[..equals])] = record[(equals + 1)..].ToArray();
            }

            records = records[length..];
        }
    }

    private static InvalidDataException CutShort() => new("it ends in the middle, so it was cut short");

    private TarEntry EntryOf(Dictionary<string, byte[]> overrides)
    {
        string name = overrides.TryGetValue("path", out byte[]? path) ? Text(path) : NameInHeader();
        char type = (char)_block[TypeOffset];
        if (type == 'S' || overrides.Keys.Any(key => key.StartsWith("GNU.sparse.", StringComparison.Ordinal)))
        {
            throw new InvalidDataException($"'{name}' is stored as a sparse file, which tar does only with --sparse");
        }

        TarKind kind = type switch
        {
            '\0' or '0' or '7' => name.EndsWith('/') ? TarKind.Folder : TarKind.File,
            >= '1' and <= '6' => (TarKind)type,
            _ => throw new InvalidDataException($"'{name}' is of an unknown kind"),
        };
        return new TarEntry(name, kind)
        {
            Mode = (int)(Number(_block.AsSpan(100, 8)) & 0xfff),
            Uid = (uint)Math.Min(Field("uid", 108, 8), uint.MaxValue),
            Gid = (uint)Math.Min(Field("gid", 116, 8), uint.MaxValue),
            Size = kind == TarKind.File ? Field("size", 124, 12) : 0,
            Seconds = Field("mtime", 136, 12),
            Target = Text(overrides.GetValueOrDefault("linkpath") ?? _block.AsSpan(157, 100)),
            Device = kind is TarKind.CharacterDevice or TarKind.BlockDevice
                ? ((uint)Number(_block.AsSpan(329, 8)), (uint)Number(_block.AsSpan(337, 8)))
                : default,
            ExtendedAttributes =
            [
                .. overrides.Where(pair => pair.Key.StartsWith(AttributePrefix, StringComparison.Ordinal))
                    .Select(pair => (pair.Key[AttributePrefix.Length..], pair.Value)),
            ],
        };

        // A time's fraction is left unread.
        long Field(string key, int offset, int length) =>
            overrides.TryGetValue(key, out byte[]? text) && Utf8Parser.TryParse(text, out long value, out _)
                ? Math.Max(value, 0)
                : Number(_block.AsSpan(offset, length));
    }

    private string NameInHeader()
    {
        string name = Text(_block.AsSpan(0, 100));
        bool hasPrefix = _block.AsSpan(MagicOffset).StartsWith("ustar\0"u8) && _block[345] != 0;
        return hasPrefix ? $"{Text(_block.AsSpan(345, 155))}/{name}" : name;
    }

    private bool ReadHeader()
    {
        int count = source.ReadAtLeast(_block, BlockBytes, throwOnEndOfStream: false);
        if (count == 0 && IsLayer)
        {
            return false;
        }

        if (count < BlockBytes)
        {
            throw CutShort();
        }

        if (!_block.AsSpan().ContainsAnyExcept((byte)0))
        {
            return false;
        }

        long checksum = Number(_block.AsSpan(ChecksumOffset, ChecksumBytes));
        _block.AsSpan(ChecksumOffset, ChecksumBytes).Fill((byte)' ');
        return checksum == _block.Sum(value => value) ? true : throw new InvalidDataException("it is no tar archive, or a damaged one");
    }

    private byte[] ReadHeaderContent()
    {
        long size = Number(_block.AsSpan(124, 12));
        if (size > MaxHeaderBytes)
        {
            throw new InvalidDataException($"it has a header of over {Sizes.Format(MaxHeaderBytes)}");
        }

        byte[] content = new byte[size];
        Fill(content);
        SkipPadding(size);
        return content;
    }

    /// <summary>If the archive ends here, the next header tells.</summary>
    private void SkipPadding(long size)
    {
        Span<byte> padding = _buffer.AsSpan(0, (int)(-size & (BlockBytes - 1)));
        source.ReadAtLeast(padding, padding.Length, throwOnEndOfStream: false);
    }

    private void Fill(Span<byte> bytes)
    {
        if (source.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false) < bytes.Length)
        {
            throw CutShort();
        }
    }
}
