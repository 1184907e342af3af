namespace MiniVmm.States;

/// <summary>A state that is being saved. Nobody finds it until it is published, and it is thrown away if it never is.</summary>
internal sealed class StateDraft(StateCache cache, StateKey key, string folder, IDisposable held) : IDisposable
{
    /// <summary>Takes plain files, whose names do not start with a dot.</summary>
    public string Folder => folder;

    /// <summary>Call it once nothing writes to the files any more.</summary>
    /// <returns>The state's lasting folder, or null if the cache could not take it.</returns>
    public string? Publish() => cache.Admit(key, folder);

    public void Dispose()
    {
        StateCache.Remove(folder);
        held.Dispose();
    }
}
