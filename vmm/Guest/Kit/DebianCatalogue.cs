using Microsoft.Extensions.Logging;

namespace MiniVmm.Kit;

/// <summary>A kernel that Debian offers.</summary>
/// <param name="Release">As <c>uname -r</c> says it.</param>
/// <param name="Version">Linux's own, which for 6.1.0-50-amd64 is not 6.1.0.</param>
/// <param name="HasHeaders">Debian keeps them only for its newest kernels.</param>
internal sealed record OfferedKernel(string Release, string Version, bool HasHeaders)
{
    public string Series => KernelName.SeriesOf(Release);

    public bool IsExitless => HasHeaders && KernelName.TakesPollingDriver(Release);
}

/// <summary>Asks Debian's archive which kernels can be had by name.</summary>
internal static class DebianCatalogue
{
    /// <returns>The newest first.</returns>
    public static async Task<OfferedKernel[]> ReadAsync(ILogger log, CancellationToken cancellation)
    {
        DirectoryInfo work = Directory.CreateTempSubdirectory("minivmm-list-");
        try
        {
            string file = Path.Join(work.FullName, "offered");
            await Recipe.RunAsync("list-kernels.sh", [file], work.FullName, log, cancellation).ConfigureAwait(false);
            return [.. File.ReadLines(file).Select(line => line.Split(' ')).Select(words => new OfferedKernel(words[0], words[1], words[2] == "headers"))];
        }
        finally
        {
            work.Delete(recursive: true);
        }
    }
}
