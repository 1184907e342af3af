namespace MiniVmm.States;

/// <summary>Notes in the cache, in the place of states that could not be made or used. Another try would mostly fail too, and cost a boot.</summary>
internal static class Refusals
{
    private const string Note = "refused";

    private static readonly TimeSpan Lifetime = TimeSpan.FromHours(1);

    /// <inheritdoc cref="StateCache.Find"/>
    public static string? FindUnlessRefused(this StateCache cache, StateKey key, out bool isRefused)
    {
        string? found = cache.Find(key);
        isRefused = false;
        if (found is null || new FileInfo(Path.Join(found, Note)) is not { Exists: true } note)
        {
            return found;
        }

        isRefused = (DateTime.UtcNow - note.LastWriteTimeUtc).Duration() < Lifetime;
        if (!isRefused)
        {
            cache.Drop(key);
        }

        return null;
    }

    /// <summary>Drops the state, and has no run save it again for an hour.</summary>
    public static void Refuse(this StateCache cache, StateKey key, string reason)
    {
        cache.Drop(key);
        using StateDraft? note = cache.Begin(key);
        if (note is null)
        {
            return;
        }

        try
        {
            File.WriteAllText(Path.Join(note.Folder, Note), reason);
            note.Publish();
        }
        catch (IOException)
        {
            // The next run tries to save again.
        }
    }
}
