using MiniVmm.Archives;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>Opens a .deb, an .rpm or a tar archive, each known by its first bytes. The host's tools turn it into plain tar, and none of its scripts is run.</summary>
internal static class Package
{
    /// <summary>Older releases of rpm2archive always compress. bsdtar would do, but loses the bytes of a file that has hard links.</summary>
    private const string RpmAsTar = """
        set -o pipefail
        if [[ $(rpm2archive --help </dev/null 2>&1) == *--nocompression* ]]; then exec rpm2archive --nocompression - <"$0"; fi
        rpm2archive - <"$0" | gzip -dc
        """;

    /// <summary>False for a kernel, even a compressed one, and for a file that cannot be read.</summary>
    public static bool Is(string path)
    {
        try
        {
            // A pipe or a device has no length, and opening it may block.
            if (!File.Exists(path) || new FileInfo(RealPath.Of(path)).Length == 0)
            {
                return false;
            }

            using FileStream file = File.OpenRead(path);
            byte[] start = StartOf(file);
            if (KernelFormats.Unpacker(start) is not { } unpack)
            {
                return TarStream.IsStart(start) || IsDebian(start) || IsRpm(start);
            }

            file.Position = 0;
            using Stream contents = unpack(file);
            return TarStream.IsStart(StartOf(contents));
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // Decompressors report bad data with exceptions of every type.
            return false;
        }
    }

    /// <summary>Lays the package's files over those that the tree has.</summary>
    /// <exception cref="InvalidDataException">It is damaged, or oversteps.</exception>
    public static async Task AddToAsync(FileTree tree, string path, bool isLayer, CancellationToken cancellation)
    {
        using FileStream file = File.OpenRead(path);
        byte[] start = StartOf(file);
        if (IsRpm(start))
        {
            Tool.Require("rpm2archive", "rpm2cpio");
        }

        if (ConverterOf(start) is not var (package, command))
        {
            file.Position = 0;
            tree.Add(file, isLayer, cancellation);
            return;
        }

        using Tool tool = await Tool.StartAsync(package, [.. command, path], cancellation).ConfigureAwait(false);
        using var output = new BufferedStream(tool.Output);
        try
        {
            tree.Add(output, isLayer, cancellation);
        }
        catch (InvalidDataException)
        {
            // A tool that has stopped knows better why.
            if (output.ReadByte() < 0)
            {
                await RequireSuccessAsync(tool).ConfigureAwait(false);
            }

            throw;
        }

        await RequireSuccessAsync(tool).ConfigureAwait(false);
    }

    private static async Task RequireSuccessAsync(Tool tool)
    {
        if (await tool.FinishAsync().ConfigureAwait(false) is { } failure)
        {
            throw new InvalidDataException($"it is damaged or was cut short ({failure.Split('\n')[^1].TrimStart(' ', '|')})");
        }
    }

    private static bool IsDebian(ReadOnlySpan<byte> start) => start.StartsWith("!<arch>\ndebian-binary"u8);

    private static bool IsRpm(ReadOnlySpan<byte> start) => start is [0xED, 0xAB, 0xEE, 0xDB, ..];

    private static byte[] StartOf(Stream file)
    {
        byte[] start = new byte[TarStream.BlockBytes];
        return start[..file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false)];
    }

    /// <summary>What prints it as plain tar, and the Debian package that has that program.</summary>
    private static (string Package, string[] Command)? ConverterOf(ReadOnlySpan<byte> start) => start switch
    {
        _ when TarStream.IsStart(start) => null,
        _ when IsDebian(start) => ("dpkg", ["dpkg-deb", "--fsys-tarfile"]),
        _ when IsRpm(start) => ("bash", ["bash", "-c", RpmAsTar]),
        [0x1F, 0x8B, ..] => ("gzip", ["gzip", "-dc"]),
        [0xFD, (byte)'7', (byte)'z', ..] => ("xz-utils", ["xz", "-dc"]),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => ("zstd", ["zstd", "-qdc"]),
        [(byte)'B', (byte)'Z', (byte)'h', ..] => ("bzip2", ["bzip2", "-dc"]),
        _ => null,
    };
}
