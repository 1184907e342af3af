using System.IO.Compression;
using System.Text;
using SharpCompress.Compressors.BZip2;
using SharpCompress.Compressors.Xz;
using SharpCompress.Compressors.ZStandard;

namespace MiniVmm.Boot;

/// <summary>Tells by its first bytes what a file is. Names say nothing: many a "vmlinux" is a bzImage.</summary>
internal static class KernelFormats
{
    public const string Accepted = "an x86-64 Linux kernel: a bzImage, or an ELF vmlinux that is plain or packed with gzip, xz, zstd or bzip2";

    public static bool IsElf(ReadOnlySpan<byte> start) => start is [0x7F, (byte)'E', (byte)'L', (byte)'F', ..];

    public static bool IsBzImage(ReadOnlySpan<byte> start) => Has(start, 0x202, "HdrS"u8);

    /// <summary>What wraps a stream of the whole file to unpack it, leaving that stream open; null if the file is not packed.</summary>
    public static Func<Stream, Stream>? Unpacker(ReadOnlySpan<byte> start) => start switch
    {
        [0x1F, 0x8B, ..] => file => new GZipStream(file, CompressionMode.Decompress, leaveOpen: true),
        [0xFD, (byte)'7', (byte)'z', (byte)'X', (byte)'Z', 0, ..] => file => new XZStream(file),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => file => new DecompressionStream(file, leaveOpen: true),
        [(byte)'B', (byte)'Z', (byte)'h', ..] => file => BZip2Stream.Create(file, SharpCompress.Compressors.CompressionMode.Decompress, decompressConcatenated: true, leaveOpen: true),
        _ => null,
    };

    /// <summary>Completes "it is ..." for a file that is neither a bzImage nor an ELF file.</summary>
    public static string Describe(ReadOnlySpan<byte> start) => start switch
    {
        [] => "empty",
        _ when Has(start, 0x38, "ARMd"u8) => "an arm64 kernel",
        _ when Has(start, 0x38, "RSC\x05"u8) => "a RISC-V kernel",
        _ when Has(start, 0x24, [0x18, 0x28, 0x6F, 0x01]) => "a 32-bit ARM kernel",
        _ when Has(start, 0, "MZ"u8) && Has(start, 4, "zimg"u8) => "an EFI-packed kernel for arm64 or another processor",
        _ when Has(start, 0, "MZ"u8) => "an EFI program or a truncated bzImage",
        _ when Has(start, 0, "07070"u8) => "a cpio archive, such as an initrd",
        _ when Has(start, 0, "!<arch>"u8) => "a Debian package or another archive",
        _ when Has(start, 0x1FE, [0x55, 0xAA]) || Has(start, 0, "QFI"u8) => "a disk image",
        [0x02, 0x21, 0x4C, 0x18, ..] or [0x04, 0x22, 0x4D, 0x18, ..] => "packed with lz4 (unpack it with 'lz4 -d')",
        [0x89, (byte)'L', (byte)'Z', (byte)'O', ..] => "packed with lzop (unpack it with 'lzop -d')",
        [0x5D, 0, 0, ..] => "packed with lzma (unpack it with 'xz -d')",
        _ when Encoding.UTF8.GetString(start).All(letter => !char.IsControl(letter) || char.IsWhiteSpace(letter)) => "a text file",
        _ => "data of an unknown kind",
    };

    private static bool Has(ReadOnlySpan<byte> start, int offset, ReadOnlySpan<byte> magic) => start.Length > offset && start[offset..].StartsWith(magic);
}
