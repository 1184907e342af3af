namespace MiniVmm.Devices.Storage;

/// <summary>Recognises files that wrap a disk instead of being one. A guest that wrote to one would ruin it.</summary>
internal static class ImageFormats
{
    /// <summary>How much of each end of the file <see cref="Refusal"/> looks at.</summary>
    public const int SampleSize = 512;

    /// <summary>What the file is and how to make a raw image of it, or null if it looks raw.</summary>
    public static string? Refusal(ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail)
    {
        if (Container(head, tail) is { } format)
        {
            return $"it is a {format} image, not a raw one. Convert it with 'qemu-img convert -O raw IMAGE NEW.raw'";
        }
        return Compressor(head) is { } tool ? $"it is compressed. Unpack it with '{tool} -d'" : null;
    }

    private static string? Container(ReadOnlySpan<byte> head, ReadOnlySpan<byte> tail) => head switch
    {
        [(byte)'Q', (byte)'F', (byte)'I', 0xfb, 0, 0, 0, var version, ..] => version == 1 ? "qcow" : "qcow2",
        _ when head.StartsWith("QED\0"u8) => "QED",
        _ when head.StartsWith("KDMV"u8) || head.StartsWith("COWD"u8) || head.StartsWith("# Disk DescriptorFile"u8) => "VMDK",
        _ when head.StartsWith("vhdxfile"u8) => "VHDX",
        _ when head.StartsWith("conectix"u8) || tail.StartsWith("conectix"u8) => "VHD",
        _ when head.StartsWith("WithoutFreeSpace"u8) || head.StartsWith("WithouFreSpacExt"u8) => "Parallels",
        _ when head.Length > 0x40 && head[0x40..] is [0x7f, 0x10, 0xda, 0xbe, ..] => "VDI",
        _ when tail.StartsWith("koly\0\0\0\x04"u8) => "DMG",
        _ => null,
    };

    private static string? Compressor(ReadOnlySpan<byte> head) => head switch
    {
        [0x1f, 0x8b, 8, < 0x20, _, _, _, _, 0 or 2 or 4, ..] => "gzip",
        [0xfd, (byte)'7', (byte)'z', (byte)'X', (byte)'Z', 0, ..] => "xz",
        [0x28, 0xb5, 0x2f, 0xfd, ..] => "zstd",
        [(byte)'B', (byte)'Z', (byte)'h', _, 0x31, 0x41, 0x59, ..] => "bzip2",
        _ => null,
    };
}
