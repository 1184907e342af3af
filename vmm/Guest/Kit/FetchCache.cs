using System.Collections.Concurrent;
using System.Globalization;
using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>One kernel or root in the <see cref="FetchCache"/>.</summary>
internal sealed record FetchedEntry(string Folder, string Origin, long Bytes, DateTime LastUsed);

/// <summary>
/// Keeps what was made of packages, addresses and images. An entry is a folder named after its kind and the SHA-256 of its
/// content, and appears whole or not at all. A file in <c>names</c> remembers which entry an origin gave, and at which version.
/// </summary>
internal sealed partial class FetchCache(string kitFolder, KitCache parts, ILogger log)
{
    public const string LimitVariable = "MINIVMM_FETCH_LIMIT";

    private const string Format = "fetched-1", LockName = "fetched", Names = "names";

    /// <summary>Has an entry's size and origin. Its time is that of the last use, and whoever uses the entry holds a shared lock on it.</summary>
    private const string About = "about";

    private const long DefaultLimit = 10 * Sizes.GiB;

    /// <summary>A guest reads its modules at any time, so an entry stays locked until this process ends.</summary>
    private static readonly ConcurrentDictionary<string, FileStream> InUse = [];

    /// <summary>Fills a new entry's folder. It may keep other files in <paramref name="work"/>.</summary>
    /// <exception cref="InvalidDataException">What was fetched will not do. The message completes "Cannot use X: ...".</exception>
    public delegate Task Filler(Fetched[] fetched, string entry, string work);

    public static long Limit =>
        Environment.GetEnvironmentVariable(LimitVariable) is { Length: > 0 } text ? Sizes.Parse(text, LimitVariable) : DefaultLimit;

    public string Folder { get; } = Path.Join(kitFolder, Format);

    /// <summary>The most recently used first.</summary>
    public FetchedEntry[] Entries => KitFolders.CanRead(Folder)
        ? [.. Directory.GetDirectories(Folder).Select(Describe).OfType<FetchedEntry>().OrderByDescending(entry => entry.LastUsed)]
        : [];

    /// <returns>The folder of the entry that these origins give now or, if they are out of reach, that they last gave.</returns>
    public async Task<string> EnsureAsync(string kind, Origin[] origins, Filler fill, CancellationToken cancellation)
    {
        if (origins is [{ Sha256: { } sha256 }] && TryUse(PathOf(kind, sha256)))
        {
            return PathOf(kind, sha256);
        }

        string shown = string.Join(',', origins.Select(origin => origin.Shown));
        string nameFile = Path.Join(Folder, Names, Digest.Of(string.Join('\n', [kind, .. origins.Select(origin => origin.Key)])));
        string? version;
        try
        {
            string?[] versions = await Task.WhenAll(origins.Select(origin => origin.ReadVersionAsync(cancellation))).ConfigureAwait(false);
            version = versions.Contains(null) ? null : Digest.Of(string.Join('\n', versions));
        }
        catch (MiniVmmException failure) when (origins.Any(origin => origin.IsRemote))
        {
            if (Recall(nameFile) is { } last)
            {
                LogOffline(log, shown);
                LogWhy(log, failure.Message);
                return last;
            }

            // Fetching it tells why, or gets through.
            version = null;
        }

        string? entry = Current();
        if (entry is null)
        {
            await parts.ExclusivelyAsync(LockName, FetchUnlessDoneAsync, cancellation).ConfigureAwait(false);
        }

        return entry!;

        string? Current() => version is null ? null : Recall(nameFile, version);

        async Task FetchUnlessDoneAsync(string work)
        {
            entry = Current();
            if (entry is null)
            {
                long limit = Limit;
                entry = await FetchAsync(kind, origins, shown, fill, work, cancellation).ConfigureAwait(false);
                await File.WriteAllTextAsync(Path.Join(work, Names), $"{Path.GetFileName(entry)} {version}", CancellationToken.None).ConfigureAwait(false);
                File.Move(Path.Join(work, Names), nameFile, overwrite: true);
                Trim(limit, work);
            }
        }
    }

    /// <summary>Removes every entry that no process uses.</summary>
    /// <returns>How many went.</returns>
    public async Task<int> PruneAsync(CancellationToken cancellation)
    {
        int removed = 0;
        if (Entries is not [] && new DirectoryInfo(kitFolder).LinkTarget is null)
        {
            await parts.ExclusivelyAsync(LockName, work => Task.FromResult(removed = Trim(limit: 0, work)), cancellation).ConfigureAwait(false);
        }

        return removed;
    }

    private static FetchedEntry? Describe(string folder)
    {
        string about = Path.Join(folder, About);
        return KernelText.Read(about).Split(' ', 2) is [string size, string origin] && long.TryParse(size, CultureInfo.InvariantCulture, out long bytes)
            ? new FetchedEntry(folder, origin, bytes, File.GetLastWriteTimeUtc(about))
            : null;
    }

    /// <summary>False if the entry is missing, or is being removed.</summary>
    private static bool TryUse(string entry)
    {
        string about = Path.Join(entry, About);
        try
        {
            var held = new FileStream(about, FileMode.Open, FileAccess.Read, FileShare.Read);
            InUse.TryRemove(entry, out FileStream? earlier);
            InUse[entry] = held;
            earlier?.Dispose();
        }
        catch (IOException)
        {
            return false;
        }

        // It fails in a cache that is read-only, where nothing is removed either.
        _ = Syscall.utime(about);
        return File.Exists(about);
    }

    private static bool TryRemove(string entry, string work)
    {
        try
        {
            using var unused = new FileStream(Path.Join(entry, About), FileMode.Open, FileAccess.Write, FileShare.None);
            Directory.Move(entry, Path.Join(work, $"old-{Path.GetFileName(entry)}"));
            return true;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }

    private string PathOf(string kind, string sha256) => Path.Join(Folder, $"{kind}-{sha256}");

    /// <summary>Takes the entry that a name stands for into use, if that is there and has the version.</summary>
    private string? Recall(string nameFile, string? version = null)
    {
        string[] words = KernelText.Read(nameFile).Split(' ');
        string entry = Path.Join(Folder, words[0]);
        string known = words.ElementAtOrDefault(1) ?? "";
        return words[0] != "" && known == (version ?? known) && TryUse(entry) ? entry : null;
    }

    private async Task<string> FetchAsync(string kind, Origin[] origins, string shown, Filler fill, string work, CancellationToken cancellation)
    {
        var fetched = new Fetched[origins.Length];
        for (int index = 0; index < origins.Length; index++)
        {
            string folder = Directory.CreateDirectory(Path.Join(work, $"origin-{index}")).FullName;
            fetched[index] = await Download.RunAsync(origins[index], folder, log, cancellation).ConfigureAwait(false);
        }

        string entry = PathOf(kind, await Sha256Async(fetched, work, cancellation).ConfigureAwait(false));
        if (TryUse(entry))
        {
            return entry;
        }

        LogUnpacking(log, shown);
        string draft = Directory.CreateDirectory(Path.Join(work, "entry")).FullName;
        try
        {
            await Task.Run(() => fill(fetched, draft, work), cancellation).ConfigureAwait(false);
        }
        catch (InvalidDataException fault)
        {
            throw new MiniVmmException($"Cannot use {shown} as a {kind}: {fault.Message.TrimEnd('.')}. Nothing of it was kept.");
        }

        await File.WriteAllTextAsync(Path.Join(draft, About), $"{Download.BytesIn(draft)} {shown}", cancellation).ConfigureAwait(false);
        Publish(draft, entry, work);
        return entry;
    }

    private void Publish(string draft, string entry, string work)
    {
        // A host that loses power must not be left with a whole name for half of the content.
        using (SafeFileHandle about = File.OpenHandle(Path.Join(draft, About)))
        {
            _ = Tmds.Linux.LibC.syncfs((int)about.DangerousGetHandle());
        }

        Directory.CreateDirectory(Path.Join(Folder, Names));
        if (Directory.Exists(entry))
        {
            Directory.Move(entry, Path.Join(work, "damaged"));
        }

        Directory.Move(draft, entry);
        TryUse(entry);
    }

    private static async Task<string> Sha256Async(Fetched[] fetched, string work, CancellationToken cancellation)
    {
        if (fetched is [Fetched only])
        {
            return only.Sha256;
        }

        string list = Path.Join(work, "digests");
        await File.WriteAllLinesAsync(list, fetched.Select(one => one.Sha256), cancellation).ConfigureAwait(false);
        return await Tool.Sha256Async(list, cancellation).ConfigureAwait(false);
    }

    /// <summary>Moves the entries that were used longest ago into <paramref name="work"/>, until the rest fit.</summary>
    private int Trim(long limit, string work)
    {
        FetchedEntry[] entries = Entries;
        long bytes = entries.Sum(entry => entry.Bytes);
        int removed = 0;
        foreach (FetchedEntry entry in Enumerable.Reverse(entries))
        {
            if (bytes > limit && TryRemove(entry.Folder, work))
            {
                bytes -= entry.Bytes;
                removed++;
            }
        }

        foreach (string name in Directory.GetFiles(Path.Join(Folder, Names)))
        {
            if (!Directory.Exists(Path.Join(Folder, KernelText.Read(name).Split(' ')[0])))
            {
                File.Delete(name);
            }
        }

        return removed;
    }

    [LoggerMessage(LogLevel.Warning, "{Origin} is out of reach (--verbose shows why), so the copy in the cache is used.")]
    private static partial void LogOffline(ILogger logger, string origin);

    [LoggerMessage(LogLevel.Debug, "{Failure}")]
    private static partial void LogWhy(ILogger logger, string failure);

    [LoggerMessage(LogLevel.Information, "Unpacking {Origin}")]
    private static partial void LogUnpacking(ILogger logger, string origin);
}
