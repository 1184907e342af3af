using Microsoft.Extensions.Logging;
using MiniVmm.Archives;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>Watches an <see cref="Origin"/> fill a folder: tells how far it has come, and ends one that has no end.</summary>
internal static partial class Download
{
    private const int LooksForEachNotice = 5;

    private static readonly TimeSpan Look = TimeSpan.FromSeconds(1);

    public static async Task<Fetched> RunAsync(Origin origin, string folder, ILogger log, CancellationToken cancellation)
    {
        if (origin.IsRemote)
        {
            LogFetching(log, origin.Shown);
        }

        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        Task<Fetched> fetching = origin.FetchAsync(folder, stop.Token);
        for (int looks = 1; await Task.WhenAny(fetching, Task.Delay(Look, CancellationToken.None)).ConfigureAwait(false) != fetching; looks++)
        {
            long bytes = BytesIn(folder);
            if (bytes > FileTree.MaxBytes)
            {
                await stop.CancelAsync().ConfigureAwait(false);
                await Task.WhenAny(fetching).ConfigureAwait(false);
                throw new MiniVmmException($"{origin.Shown} is larger than the limit of {Sizes.Format(FileTree.MaxBytes)}. Name a smaller one.");
            }

            if (origin.IsRemote && looks % LooksForEachNotice == 0)
            {
                LogProgress(log, bytes / Sizes.MiB, origin.Shown);
            }
        }

        return await fetching.ConfigureAwait(false);
    }

    /// <summary>The room that a folder's files take, which may be changing.</summary>
    public static long BytesIn(string folder)
    {
        const int SectorBytes = 512;
        var everything = new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };
        return Directory.EnumerateFileSystemEntries(folder, "*", everything)
            .Sum(path => HostFiles.Status(path, followLink: false) is { } status ? (long)status.st_blocks * SectorBytes : 0);
    }

    [LoggerMessage(LogLevel.Information, "Fetching {Origin}")]
    private static partial void LogFetching(ILogger logger, string origin);

    [LoggerMessage(LogLevel.Information, "{Mebibytes} MiB of {Origin} so far")]
    private static partial void LogProgress(ILogger logger, long mebibytes, string origin);
}
