using System.ComponentModel;
using System.Diagnostics;
using System.Text.RegularExpressions;
using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Agent.Copying;

/// <summary>Asks the host's own loader, through ldd, which libraries programs need.</summary>
internal static partial class SharedLibraries
{
    private const int ProgramsPerCall = 200;
    private const int ElfTypeOffset = 16;
    private const byte ElfExecutable = 2;
    private const byte ElfShared = 3;

    public static bool MayNeedAny(SafeFileHandle file)
    {
        Span<byte> header = stackalloc byte[ElfTypeOffset + 1];
        return RandomAccess.Read(file, header, 0) == header.Length
            && header.StartsWith("\u007fELF"u8) && header[ElfTypeOffset] is ElfExecutable or ElfShared;
    }

    public static async Task<List<Transfer>> FindAsync(IEnumerable<string> programs, ILogger log, CancellationToken cancellation)
    {
        List<string> listings = [];
        foreach (string[] batch in programs.Chunk(ProgramsPerCall))
        {
            listings.Add(await ListAsync(batch, log, cancellation).ConfigureAwait(false));
        }

        string listing = string.Concat(listings);
        if (NotFound().Matches(listing).Select(match => match.Groups["name"].Value).Distinct().ToArray() is { Length: > 0 } absent)
        {
            LogAbsent(log, string.Join(", ", absent));
        }

        return [.. NextProgram().Split(listing).SelectMany(Place).DistinctBy(library => library.GuestPath)];
    }

    /// <summary>
    /// The guest has neither the host's loader cache nor its LD_LIBRARY_PATH, and a program's $ORIGIN may have moved.
    /// So every library goes beside libc, where the loader always looks. The loader itself keeps its path.
    /// </summary>
    private static IEnumerable<Transfer> Place(string listing)
    {
        (string Name, string Path)[] libraries = Found().Matches(listing)
            .Select(match => (Name: match.Groups["name"].Value, Path: match.Groups["path"].Value)).ToArray();
        string libc = libraries.FirstOrDefault(library => library.Name.StartsWith("libc.so", StringComparison.Ordinal)).Path;
        string folder = Path.GetDirectoryName(libc) ?? "/lib";
        return libraries.Select(library => new Transfer(library.Path, library.Name is "" ? library.Path : Path.Combine(folder, library.Name)));
    }

    private static async Task<string> ListAsync(string[] programs, ILogger log, CancellationToken cancellation)
    {
        // A link's $ORIGIN is its target's folder.
        IEnumerable<string> paths = programs.Select(RealPath.Of);
        var start = new ProcessStartInfo("ldd", paths) { RedirectStandardOutput = true, RedirectStandardError = true };
        start.Environment["LC_ALL"] = "C";
        try
        {
            using Process ldd = Process.Start(start)!;

            // Its complaints are about static programs, which need nothing.
            string[] streams = await Task.WhenAll(ldd.StandardOutput.ReadToEndAsync(cancellation), ldd.StandardError.ReadToEndAsync(cancellation))
                .ConfigureAwait(false);
            return streams[0];
        }
        catch (Win32Exception)
        {
            LogNoLdd(log);
            return "";
        }
    }

    [GeneratedRegex(@"^\t((?<name>\S+) => )?(?<path>/.*) \(0x[0-9a-f]+\)$", RegexOptions.Multiline)]
    private static partial Regex Found();

    [GeneratedRegex(@"^\t(?<name>\S+) => not found$", RegexOptions.Multiline)]
    private static partial Regex NotFound();

    [GeneratedRegex(@"^/.*:$", RegexOptions.Multiline)]
    private static partial Regex NextProgram();

    [LoggerMessage(LogLevel.Warning, "The host lacks {Libraries}, which a copied program needs. Install them, or set LD_LIBRARY_PATH.")]
    private static partial void LogAbsent(ILogger logger, string libraries);

    [LoggerMessage(LogLevel.Warning, "The host has no ldd, so programs are copied without their libraries. Install libc-bin.")]
    private static partial void LogNoLdd(ILogger logger);
}
