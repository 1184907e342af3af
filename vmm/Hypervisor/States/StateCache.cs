using MiniVmm.Devices.Host;
using MiniVmm.Plans;
using Mono.Unix.Native;

namespace MiniVmm.States;

/// <summary>
/// One user's saved states, a folder each. A state is written aside and renamed into place, and never changes there.
/// Whatever goes wrong here, the caller only learns that there is no state, and boots cold.
/// </summary>
internal sealed class StateCache(string folder, long limitBytes = StateCache.UsualLimitBytes)
{
    public const long UsualLimitBytes = 4 * Sizes.GiB;

    /// <summary>A save must not take the last of a disk.</summary>
    private const long SpareBytes = Sizes.GiB;
    private const int BlockBytes = 512;
    private const string DraftPrefix = ".draft-", RubbishPrefix = ".rubbish-";
    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    public string Folder => folder;

    /// <summary>A state is code that will run with the user's files at hand, so nobody else may have written it.</summary>
    private bool IsPrivate =>
        Syscall.stat(folder, out Stat status) == 0 && status.st_uid == Syscall.geteuid() && (status.st_mode & (FilePermissions.S_IRWXG | FilePermissions.S_IRWXO)) == 0;

    /// <summary>The builds of the assemblies above this one that have a hand in its states.</summary>
    private string Builds { get; init; } = "";

    /// <summary>The cache that goes with a kit. Where the host's files are slow and take no lock, it is in RAM.</summary>
    public static StateCache Beside(string kitFolder, HostQuirks host) => host.HasRemoteFiles
        ? new($"/dev/shm/minivmm-states-{Digest.Of(kitFolder)}")
        : new(Path.Join(Path.GetDirectoryName(kitFolder), $"states-{Syscall.geteuid()}"));

    /// <summary>The same cache, for states that also depend on the assemblies of these types.</summary>
    public StateCache MadeBy(params IEnumerable<Type> types) =>
        new(folder, limitBytes) { Builds = string.Join(' ', types.Select(StateKey.BuildOf)) };

    public StateKey NewKey(string kind) => new StateKey(kind).With("builds", Builds);

    /// <returns>The folder of a whole and sound state, or null. It may be pruned at any time, which does not harm a file that is open.</returns>
    public string? Find(StateKey key)
    {
        string state = PathOf(key);
        if (!IsPrivate || !Directory.Exists(state))
        {
            return null;
        }

        if (!Attempt(() => StateManifest.Matches(state, key)))
        {
            Drop(key);
            return null;
        }

        _ = Syscall.utimes(state, null);
        return state;
    }

    /// <returns>Null if another run is saving this state, or the cache is full, read-only or not private.</returns>
    public StateDraft? Begin(StateKey key) => Attempt(() =>
    {
        Directory.CreateDirectory(folder, OwnerOnly);
        if (!IsPrivate || Syscall.statvfs(folder, out Statvfs disk) < 0)
        {
            return null;
        }

        Sweep();
        if (disk.f_bavail * disk.f_frsize < SpareBytes)
        {
            return null;
        }

        // A new name each time, since a killed run's emulator may take a moment to stop.
        string draft = Path.Join(folder, $"{DraftPrefix}{key.Name}.{Guid.NewGuid():n}");
        FileStream held = Lock(key.Name);
        if (Syscall.mkdir(draft, FilePermissions.S_IRWXU) < 0)
        {
            held.Dispose();
            return null;
        }

        return new StateDraft(this, key, draft, held);
    });

    /// <summary>Forgets a state, as when it would not restore.</summary>
    public void Drop(StateKey key) => Remove(PathOf(key));

    /// <summary>Removes every state, but none that is being saved.</summary>
    /// <returns>The bytes that this gave back.</returns>
    public long Prune()
    {
        if (!Directory.Exists(folder))
        {
            return 0;
        }

        try
        {
            long before = Directory.GetDirectories(folder).Sum(BytesOf);
            foreach (string state in States())
            {
                Remove(state);
            }

            Sweep();
            if (States() is [var left, ..])
            {
                throw new IOException($"{Path.GetFileName(left)} cannot be removed");
            }

            return before - Directory.GetDirectories(folder).Sum(BytesOf);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new MiniVmmException($"Cannot empty {folder}: {error.Message.TrimEnd('.')}. Check that you may write to it.");
        }
    }

    /// <summary>Renames it first, so that it is never seen half removed.</summary>
    internal static void Remove(string state) => Attempt(() =>
    {
        string rubbish = Path.Join(Path.GetDirectoryName(state), RubbishPrefix + Path.GetRandomFileName());
        Directory.Move(state, rubbish);
        Directory.Delete(rubbish, recursive: true);
        return true;
    });

    /// <summary>Makes a draft a state, and drops those that were used longest ago until all fit.</summary>
    internal string? Admit(StateKey key, string draft) => Attempt(() =>
    {
        long total = BytesOf(draft);
        if (total > limitBytes)
        {
            return null;
        }

        StateManifest.Write(draft, key);
        foreach (string state in States().OrderByDescending(Directory.GetLastWriteTimeUtc))
        {
            total += BytesOf(state);
            if (total > limitBytes)
            {
                Remove(state);
            }
        }

        // Another run may have saved it between our look and our start.
        if (Find(key) is null)
        {
            Directory.Move(draft, PathOf(key));
        }

        return PathOf(key);
    });

    private static long BytesOf(string state) =>
        Attempt(() => Directory.GetFiles(state).Sum(file => Syscall.lstat(file, out Stat status) == 0 ? status.st_blocks * BlockBytes : 0));

    private static T? Attempt<T>(Func<T> work)
    {
        try
        {
            return work();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return default;
        }
    }

    /// <summary>The kernel drops the lock of a run that is killed. Keys share 256 lock files, so none ever has to be removed.</summary>
    private FileStream Lock(string name) => new(Path.Join(folder, $".lock-{name[^2..]}"), FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);

    private string PathOf(StateKey key) => Path.Join(folder, key.Name);

    private string[] States() => [.. Directory.GetDirectories(folder).Where(state => !Path.GetFileName(state).StartsWith('.'))];

    /// <summary>Removes what killed runs have left.</summary>
    private void Sweep()
    {
        foreach (string rubbish in Directory.GetDirectories(folder, $"{RubbishPrefix}*"))
        {
            Remove(rubbish);
        }

        foreach (string draft in Directory.GetDirectories(folder, $"{DraftPrefix}*"))
        {
            using FileStream? abandoned = Attempt(() => Lock(Path.GetFileNameWithoutExtension(draft)));
            if (abandoned is not null)
            {
                Remove(draft);
            }
        }
    }
}
