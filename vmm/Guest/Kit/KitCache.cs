using System.Text.RegularExpressions;
using Microsoft.Extensions.Logging;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>
/// The folder of built parts. A part is built aside under a lock and then renamed into place, so one that exists is whole,
/// and using it takes no lock and no write. The kernel drops the lock of a builder that is killed.
/// </summary>
/// <param name="folder">Where parts are built.</param>
/// <param name="log">Takes the progress.</param>
/// <param name="readOnly">Folders whose parts are used where they lie, and before those of <paramref name="folder"/>.</param>
internal sealed partial class KitCache(string folder, ILogger log, params string[] readOnly)
{
    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;
    private const int KeptOfEachKind = 16;
    private static readonly TimeSpan LockRetry = TimeSpan.FromMilliseconds(100);

    public string PathOf(KitPart part) => Path.Join(Array.Find(readOnly, other => Directory.Exists(Path.Join(other, part.Name))) ?? folder, part.Name);

    /// <summary>The folder of the latest part of this kind, whichever version made it.</summary>
    public string? NewestOf(string kind) => AllOf(kind).MaxBy(Directory.GetLastWriteTimeUtc);

    public IEnumerable<string> AllOf(string kind) =>
        readOnly.Append(folder).Where(KitFolders.CanRead).SelectMany(place => Directory.GetDirectories(place, $"{kind}-*"));

    public bool Has(KitPart part) => Directory.Exists(PathOf(part));

    /// <returns>The part's folder.</returns>
    public async Task<string> EnsureAsync(KitPart part, IEnumerable<string> arguments, CancellationToken cancellation)
    {
        if (!Has(part))
        {
            await ExclusivelyAsync(part.Kind, async work =>
            {
                if (!Has(part))
                {
                    string built = Path.Join(work, "out");
                    await Recipe.RunAsync(part.Recipe, [built, .. arguments], work, log, cancellation).ConfigureAwait(false);
                    Publish(built, part);
                }
            }, cancellation).ConfigureAwait(false);
        }

        return PathOf(part);
    }

    /// <summary>Builds a part anew. The old one stays if that fails.</summary>
    public Task ReplaceAsync(KitPart part, IEnumerable<string> arguments, CancellationToken cancellation)
    {
        if (Path.GetDirectoryName(PathOf(part)) != folder)
        {
            throw new MiniVmmException($"{PathOf(part)} belongs to a kit that is read-only, so it cannot be updated. Name the newer kernel by its full version.");
        }

        return ExclusivelyAsync(part.Kind, async work =>
        {
            string built = Path.Join(work, "out");
            await Recipe.RunAsync(part.Recipe, [built, .. arguments], work, log, cancellation).ConfigureAwait(false);
            if (Has(part))
            {
                Directory.Move(PathOf(part), $"{built}-before");
            }

            Publish(built, part);
        }, cancellation);
    }

    /// <summary>Gives <paramref name="build"/> an empty work folder, while no other process builds this kind of part.</summary>
    public async Task ExclusivelyAsync(string kind, Func<string, Task> build, CancellationToken cancellation)
    {
        try
        {
            Directory.CreateDirectory(folder, OwnerOnly);
            using FileStream held = await LockAsync(kind, cancellation).ConfigureAwait(false);
            try
            {
                // A new name each time, since a killed builder's script may take a moment to stop.
                await build(Directory.CreateDirectory(Path.Join(folder, $".{kind}.work-{Path.GetRandomFileName()}")).FullName).ConfigureAwait(false);
            }
            finally
            {
                Array.ForEach(Directory.GetDirectories(folder, $".{kind}.work-*"), RemoveIfPossible);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            string share = Directory.Exists(folder) ? " Another user's kit is private: its owner can share it with 'minivmm kit --export DIR'." : "";
            throw new MiniVmmException($"Cannot build the guest kit in {folder}: {error.Message.TrimEnd('.')}. Set MINIVMM_KIT to a folder that you can write to.{share}");
        }
    }

    /// <summary>Removes each part whose name has a digest, but for those that are kept. A folder that is only a link belongs to another kit, and loses nothing.</summary>
    /// <returns>How many went.</returns>
    public async Task<int> PruneAsync(IEnumerable<KitPart> kept, CancellationToken cancellation)
    {
        IEnumerable<string> all = KitFolders.CanRead(folder) && new DirectoryInfo(folder).LinkTarget is null
            ? Directory.GetDirectories(folder).Select(path => Path.GetFileName(path))
            : [];
        Match[] unused = [.. all.Except(kept.Select(part => part.Name)).Select(name => PartName().Match(name)).Where(name => name.Success)];
        foreach (Match name in unused)
        {
            await ExclusivelyAsync(name.Groups[1].Value, work =>
            {
                // Fails only if another run has just removed it.
                _ = Stdlib.rename(Path.Join(folder, name.Value), Path.Join(work, name.Value));
                return Task.CompletedTask;
            }, cancellation).ConfigureAwait(false);
        }

        return unused.Length;
    }

    [GeneratedRegex("^([a-z][a-z-]*)-[0-9a-f]{16}$")]
    private static partial Regex PartName();

    private static void RemoveIfPossible(string path)
    {
        try
        {
            Directory.Delete(path, recursive: true);
        }
        catch (IOException)
        {
            // The next build tries again.
        }
    }

    private async Task<FileStream> LockAsync(string kind, CancellationToken cancellation)
    {
        for (bool announced = false; ; announced = true)
        {
            try
            {
                return new FileStream(Path.Join(folder, $".{kind}.lock"), FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            }
            catch (IOException held) when (held.HResult == (int)Errno.EAGAIN)
            {
                if (!announced)
                {
                    LogWaiting(log, kind);
                }

                await Task.Delay(LockRetry, cancellation).ConfigureAwait(false);
            }
        }
    }

    private void Publish(string built, KitPart part)
    {
        // Each rebuild of a developer's kernel adds a part, so the oldest have to go. Renamed first, none is ever seen half removed.
        foreach (string old in Directory.GetDirectories(folder, $"{part.Kind}-*").OrderByDescending(Directory.GetLastWriteTimeUtc).Skip(KeptOfEachKind - 1))
        {
            Directory.Move(old, $"{built}-{Path.GetFileName(old)}");
        }

        Directory.Move(built, PathOf(part));
    }

    [LoggerMessage(LogLevel.Information, "Waiting for another run that is building the kit's {Kind}")]
    private static partial void LogWaiting(ILogger logger, string kind);
}
