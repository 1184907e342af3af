using System.Buffers.Binary;
using System.IO.Compression;
using System.Text;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;

namespace MiniVmm.Features;

/// <summary>
/// Looks inside a kernel that came with no config: for the one that <c>CONFIG_IKCONFIG</c> builds in, and else for
/// the strings that give its drivers away. Unpacking a kernel takes a while, so the answer is remembered.
/// </summary>
internal static class KernelScan
{
    private const string Format = "1";
    private const int KeptAnswers = 64;
    private const int ChunkSize = 4 << 20;

    /// <summary>Each chunk starts with this much of the one before, so that one of them holds a packed config whole.</summary>
    private const int Overlap = 256 << 10;

    private const int SetupSectorsOffset = 0x1F1, PayloadOffset = 0x248, PayloadLengthOffset = 0x24C;
    private const int SectorSize = 512;
    private const int MaxPayload = 256 << 20;

    private static readonly KernelOption[] Sought =
        [.. KernelFeature.All.SelectMany(feature => feature.Options).Where(option => option.Telltale is not null)];

    /// <returns>A whole config; or a heading and the options whose strings it holds; or nothing, if it cannot be read.</returns>
    public static byte[] Of(string kernel, string? cache)
    {
        if (cache is null || new FileInfo(RealPath.Of(kernel)) is not { Exists: true } file)
        {
            return Scan(kernel);
        }

        string key = $"{Format} {file.FullName} {file.Length} {file.LastWriteTimeUtc.Ticks} {string.Join(' ', Sought.AsEnumerable())}";
        string answer = Path.Join(cache, Digest.Of(key));
        if (ConfigFiles.TryRead(answer) is { } remembered)
        {
            return remembered is [(byte)'\n'] ? [] : remembered;
        }

        byte[] found = Scan(kernel);
        TryRemember(answer, found is [] ? [(byte)'\n'] : found);
        return found;
    }

    private static byte[] Scan(string kernel)
    {
        try
        {
            using FileStream file = File.OpenRead(kernel);
            using Stream? elf = OpenElf(file);
            return elf is null ? [] : Search(elf);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // Decompressors report bad data with exceptions of every type. Whether it can boot is for the loader to say.
            return [];
        }
    }

    /// <summary>Null for a packer that MiniVmm cannot undo, such as lz4.</summary>
    private static Stream? OpenElf(Stream file)
    {
        byte[] start = ReadStart(file);
        if (KernelFormats.IsBzImage(start))
        {
            byte[] payload = ReadPayload(file, start);
            return KernelFormats.Unpacker(payload)?.Invoke(new MemoryStream(payload));
        }

        return KernelFormats.IsElf(start) ? file : KernelFormats.Unpacker(start)?.Invoke(file);
    }

    private static byte[] ReadStart(Stream file)
    {
        byte[] start = new byte[KernelLayout.HeadersSize];
        file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        file.Position = 0;
        return start;
    }

    /// <summary>The packed kernel inside a bzImage. Its last four bytes give its size, which only gzip expects.</summary>
    private static byte[] ReadPayload(Stream file, byte[] header)
    {
        long offset = BinaryPrimitives.ReadUInt32LittleEndian(header.AsSpan(PayloadOffset));
        long length = BinaryPrimitives.ReadUInt32LittleEndian(header.AsSpan(PayloadLengthOffset));
        byte[] payload = new byte[Math.Min(length, Math.Min(file.Length, MaxPayload))];
        file.Position = ((header[SetupSectorsOffset] + 1) * SectorSize) + offset;
        file.ReadExactly(payload);
        return payload is [0x1F, 0x8B, ..] ? payload : payload[..^sizeof(uint)];
    }

    private static byte[] Search(Stream elf)
    {
        byte[] buffer = new byte[ChunkSize];
        int length = elf.ReadAtLeast(buffer, ChunkSize, throwOnEndOfStream: false);

        // Debug information lies behind this, and may name what was never built.
        long unread = KernelLayout.Read(buffer.AsSpan(0, length)).FileEnd - length;
        HashSet<string> found = [];
        bool isLinux = false;
        while (true)
        {
            ReadOnlySpan<byte> chunk = buffer.AsSpan(0, length);
            if (FindConfig(chunk) is { } config)
            {
                return config;
            }

            isLinux |= chunk.IndexOf("Linux version "u8) >= 0;
            foreach (KernelOption option in Sought)
            {
                if (chunk.IndexOf(Encoding.ASCII.GetBytes(option.Telltale!)) >= 0)
                {
                    found.Add($"CONFIG_{option.Name}=y\n");
                }
            }

            if (length < ChunkSize || unread <= 0)
            {
                return isLinux ? Encoding.ASCII.GetBytes($"# By its strings\n{string.Concat(found)}") : [];
            }

            chunk[^Overlap..].CopyTo(buffer);
            Span<byte> room = buffer.AsSpan(Overlap, (int)Math.Min(ChunkSize - Overlap, unread));
            int count = elf.ReadAtLeast(room, room.Length, throwOnEndOfStream: false);
            unread -= count;
            length = Overlap + count;
        }
    }

    private static byte[]? FindConfig(ReadOnlySpan<byte> chunk)
    {
        ReadOnlySpan<byte> opening = "IKCFG_ST"u8;
        int start = chunk.IndexOf(opening);
        ReadOnlySpan<byte> rest = start < 0 ? [] : chunk[(start + opening.Length)..];
        int length = rest.IndexOf("IKCFG_ED"u8);
        if (length < 0 || rest is not [0x1F, 0x8B, ..])
        {
            return null;
        }

        using var packed = new GZipStream(new MemoryStream(rest[..length].ToArray()), CompressionMode.Decompress);
        byte[] config = new byte[ConfigFiles.MaxBytes];
        config = config[..packed.ReadAtLeast(config, config.Length, throwOnEndOfStream: false)];
        return ConfigFiles.IsWhole(config) ? config : null;
    }

    private static void TryRemember(string answer, byte[] text)
    {
        try
        {
            const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;
            DirectoryInfo cache = Directory.CreateDirectory(Path.GetDirectoryName(answer)!, OwnerOnly);
            foreach (FileInfo old in cache.GetFiles().OrderByDescending(file => file.LastWriteTimeUtc).Skip(KeptAnswers))
            {
                old.Delete();
            }

            // Half of a config would have a good kernel refused, so it gets its name only once it is on the disk.
            string draft = $"{answer}.{Path.GetRandomFileName()}";
            using (FileStream file = File.Create(draft))
            {
                file.Write(text);
                file.Flush(flushToDisk: true);
            }

            File.Move(draft, answer, overwrite: true);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The next run looks again.
        }
    }
}
