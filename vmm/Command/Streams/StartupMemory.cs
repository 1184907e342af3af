using System.Globalization;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Streams;

/// <summary>Lets go of the memory that only setting up needed, which is about half of what the process holds by then.</summary>
internal static class StartupMemory
{
    private static List<(nuint Start, nuint End)> _code = [];

    /// <summary>Call it before the guest's work begins, since the collection pauses the pollers.</summary>
    public static void Release()
    {
        _code = UnchangedFileMappings();
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        ReleaseCode();
    }

    /// <summary>Repeats the part of <see cref="Release"/> that pauses nobody, for code that has run once since.</summary>
    public static void ReleaseCode() => _code.ForEach(Unmap);

    /// <summary>The pages stay in the host's page cache, and those that are needed again come back without I/O.</summary>
    private static void Unmap((nuint Start, nuint End) range) => Mapping.Evict(range.Start, range.End);

    /// <summary>Read-only parts of the program and its libraries, less those that the loader wrote to first.</summary>
    private static List<(nuint Start, nuint End)> UnchangedFileMappings()
    {
        var found = new List<(nuint, nuint)>();
        string[] mapping = [];
        foreach (string line in File.ReadLines("/proc/self/smaps"))
        {
            if (!char.IsUpper(line[0]))
            {
                mapping = line.Split(['-', ' '], 3);
            }
            else if (line.StartsWith("Anonymous:", StringComparison.Ordinal) && line.EndsWith(" 0 kB", StringComparison.Ordinal)
                && mapping is [var start, var end, ['r', '-', _, 'p', .. var rest]] && rest.Contains('/', StringComparison.Ordinal))
            {
                found.Add((Address(start), Address(end)));
            }
        }

        return found;
    }

    private static nuint Address(string hex) => nuint.Parse(hex, NumberStyles.HexNumber, CultureInfo.InvariantCulture);
}
