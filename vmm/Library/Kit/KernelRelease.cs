using System.Buffers.Binary;
using System.Text;
using System.Text.RegularExpressions;

namespace MiniVmm.Kit;

/// <summary>Finds what <c>uname -r</c> will say in a kernel, which is the name of its modules' folder.</summary>
internal static partial class KernelRelease
{
    private const int SetupMagicOffset = 0x202;
    private const int VersionPointerOffset = 0x20e;
    private const int SetupOffset = 0x200;
    private const int MaxLength = 66;
    private const int ChunkSize = 1 << 20;
    private const long MaxScanned = 256 << 20;

    /// <returns>Null if it does not show, as in a compressed ELF file.</returns>
    public static string? Read(Stream image)
    {
        var buffer = new byte[ChunkSize];
        var chunk = buffer.AsSpan(0, image.ReadAtLeast(buffer, ChunkSize, throwOnEndOfStream: false));
        if (chunk.Length > VersionPointerOffset + 1 && chunk[SetupMagicOffset..].StartsWith("HdrS"u8))
        {
            var version = SetupOffset + BinaryPrimitives.ReadUInt16LittleEndian(chunk[VersionPointerOffset..]);
            return version < chunk.Length ? ReleaseAt(chunk[version..]) : null;
        }

        if (!chunk.StartsWith("\u007fELF"u8))
        {
            return null;
        }

        var banner = "Linux version "u8;
        while (true)
        {
            for (int found; (found = chunk.IndexOf(banner)) >= 0;)
            {
                chunk = chunk[(found + banner.Length)..];
                if (ReleaseAt(chunk) is { } release)
                {
                    return release;
                }
            }

            if (image.Position >= Math.Min(image.Length, MaxScanned))
            {
                return null;
            }

            // A banner may lie across two chunks.
            image.Position -= banner.Length + MaxLength;
            chunk = buffer.AsSpan(0, image.ReadAtLeast(buffer, ChunkSize, throwOnEndOfStream: false));
        }
    }

    private static string? ReleaseAt(ReadOnlySpan<byte> text) =>
        Release().Match(Encoding.ASCII.GetString(text[..Math.Min(text.Length, MaxLength)])) is { Success: true } match ? match.Value : null;

    [GeneratedRegex(@"^\d+\.\d+[\w.+~-]*(?= )")]
    private static partial Regex Release();
}
