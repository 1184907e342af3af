using System.Buffers.Binary;
using System.Text;
using System.Text.RegularExpressions;
using MiniVmm.Boot;

namespace MiniVmm.Kit;

/// <summary>Finds what <c>uname -r</c> will say in a kernel, which is the name of its modules' folder.</summary>
internal static partial class KernelRelease
{
    private const int SetupMagicOffset = 0x202;
    private const int VersionPointerOffset = 0x20e;
    private const int SetupOffset = 0x200;
    private const int MaxLength = 66;
    private const int ChunkSize = 1 << 20;
    private const int MaxChunks = 256;

    /// <param name="image">Seekable.</param>
    /// <returns>Null if it does not show. Whether the file can boot is for the loader to say.</returns>
    public static string? Read(Stream image)
    {
        byte[] buffer = new byte[ChunkSize];
        Span<byte> start = buffer.AsSpan(0, image.ReadAtLeast(buffer, ChunkSize, throwOnEndOfStream: false));
        if (start.Length > VersionPointerOffset + 1 && start[SetupMagicOffset..].StartsWith("HdrS"u8))
        {
            int version = SetupOffset + BinaryPrimitives.ReadUInt16LittleEndian(start[VersionPointerOffset..]);
            return version < start.Length ? ReleaseAt(start[version..]) : null;
        }

        image.Position = 0;
        if (KernelFormats.Unpacker(start) is not { } unpack)
        {
            return KernelFormats.IsElf(start) ? FindBanner(image, buffer) : null;
        }

        try
        {
            using Stream contents = unpack(image);
            return FindBanner(contents, buffer);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // Decompressors report bad data with exceptions of every type.
            return null;
        }
    }

    private static string? FindBanner(Stream contents, byte[] buffer)
    {
        ReadOnlySpan<byte> banner = "Linux version "u8;
        int carried = 0;
        for (int chunks = 0; chunks < MaxChunks; chunks++)
        {
            int length = carried + contents.ReadAtLeast(buffer.AsSpan(carried), ChunkSize - carried, throwOnEndOfStream: false);
            for (Span<byte> rest = buffer.AsSpan(0, length); rest.IndexOf(banner) is >= 0 and var found;)
            {
                rest = rest[(found + banner.Length)..];
                if (ReleaseAt(rest) is { } release)
                {
                    return release;
                }
            }

            if (length < ChunkSize)
            {
                break;
            }

            // A banner may lie across two chunks.
            carried = banner.Length + MaxLength;
            buffer.AsSpan(ChunkSize - carried).CopyTo(buffer);
        }

        return null;
    }

    private static string? ReleaseAt(ReadOnlySpan<byte> text) =>
        Release().Match(Encoding.ASCII.GetString(text[..Math.Min(text.Length, MaxLength)])) is { Success: true } match ? match.Value : null;

    [GeneratedRegex(@"^\d+\.\d+[\w.+~-]*(?= )")]
    private static partial Regex Release();
}
