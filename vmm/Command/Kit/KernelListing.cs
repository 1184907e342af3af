using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Text;

namespace MiniVmm.Cli.Kit;

/// <summary><c>minivmm kit --list</c>: the kernels that can be had by name, and what the cache holds.</summary>
internal static partial class KernelListing
{
    /// <param name="series">Those to show every version of. With none, each series gets a line.</param>
    /// <param name="cancellation">Ends the reading of Debian's lists.</param>
    public static async Task<int> PrintAsync(string[] series, CancellationToken cancellation)
    {
        if (Array.Find(series, name => !KernelName.IsSeries(name) || name != KernelName.SeriesOf(name) || name == KernelName.Latest) is { } other)
        {
            throw new MiniVmmException($"--list shows the versions of a series, and '{other}' is none. Give one such as --kernel 6.1, or leave --kernel out.");
        }

        var kit = new GuestKit(StandardErrorLogger.Instance);
        string[] tables = [await OfferedAsync(series, cancellation), Cached(kit), Fetched(kit.Fetched)];
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes(PrintableText.Of(string.Join('\n', tables.Where(table => table != "")))));
        return ExitStatus.Success;
    }

    private static async Task<string> OfferedAsync(string[] series, CancellationToken cancellation)
    {
        OfferedKernel[] offered;
        try
        {
            offered = await DebianCatalogue.ReadAsync(StandardErrorLogger.Instance, cancellation);
        }
        catch (MiniVmmException failure)
        {
            LogOffline(StandardErrorLogger.Instance, failure.Message);
            return "";
        }

        IEnumerable<(string Name, OfferedKernel Kernel)> rows = series is []
            ? offered.GroupBy(kernel => kernel.Series).Select(same => (same.Key, Newest(same))).Prepend((KernelName.Latest, Newest(offered)))
            : offered.Where(kernel => series.Contains(kernel.Series)).Select(kernel => (kernel.Release, kernel));
        return Table(
            ["Name", "Linux", "Headers", "Exitless"],
            rows.Select(row => new[] { row.Name, row.Kernel.Version, YesOrNo(row.Kernel.HasHeaders), YesOrNo(row.Kernel.IsExitless) }));

        static OfferedKernel Newest(IEnumerable<OfferedKernel> kernels) => kernels.FirstOrDefault(kernel => kernel.HasHeaders) ?? kernels.First();
        static string YesOrNo(bool isSo) => isSo ? "yes" : "no";
    }

    private static string Cached(GuestKit kit) => Table(["Cached", "Release"], kit.CachedKernels.Select(kernel => new[] { kernel.Name, kernel.Release }));

    private static string Fetched(FetchCache cache)
    {
        FetchedEntry[] entries = cache.Entries;
        string table = Table(
            ["Fetched", "Size", "From"],
            entries.Select(entry => new[] { Path.GetFileName(entry.Folder).Split('-')[0], Sizes.Format(entry.Bytes), entry.Origin }));
        return entries is [] ? "" : $"{table}These take {Sizes.Format(entries.Sum(entry => entry.Bytes))} of at most {Sizes.Format(FetchCache.Limit)}.\n";
    }

    /// <summary>Nothing, if there are no rows.</summary>
    private static string Table(string[] heading, IEnumerable<string[]> rows)
    {
        string[][] lines = [heading, .. rows];
        int[] widths = [.. heading.Select((_, column) => lines.Max(line => line[column].Length))];
        return lines.Length == 1
            ? ""
            : string.Concat(lines.Select(line => $"{string.Join("  ", line.Select((cell, column) => cell.PadRight(widths[column]))).TrimEnd()}\n"));
    }

    [LoggerMessage(LogLevel.Warning, "Only the cache is shown. {Failure}")]
    private static partial void LogOffline(ILogger logger, string failure);
}
