using System.Runtime.Intrinsics.X86;
using MiniVmm.States;

namespace MiniVmm.Lab;

/// <summary>The labs in the cache, and notes of those that could not be made: a save that failed will mostly fail again, and each try costs a boot.</summary>
internal sealed class LabStates(StateCache cache)
{
    private const string Refusal = "refused";

    private static readonly TimeSpan RefusalLifetime = TimeSpan.FromHours(1);

    /// <summary>A lab counts the host CPU's cycles, at the rate that it measured as it booted. CPUs of one model differ in that, and so in their names.</summary>
    private static string ClockRate => string.Concat(Enumerable.Range(2, 3).Select(leaf => X86Base.CpuId(int.MinValue + leaf, 0)));

    public StateKey NewKey() => cache.NewKey("lab").With("clock", ClockRate);

    public string? Find(StateKey key, out bool isRefused)
    {
        string? found = cache.Find(key);
        isRefused = false;
        if (found is null || new FileInfo(Path.Join(found, Refusal)) is not { Exists: true } refusal)
        {
            return found;
        }

        isRefused = (DateTime.UtcNow - refusal.LastWriteTimeUtc).Duration() < RefusalLifetime;
        if (!isRefused)
        {
            cache.Drop(key);
        }

        return null;
    }

    /// <inheritdoc cref="StateCache.Begin"/>
    public StateDraft? Begin(StateKey key) => cache.Begin(key);

    /// <summary>With a <paramref name="refusal"/>, which says why, it is not saved again for a while.</summary>
    public void Forget(StateKey key, string? refusal)
    {
        cache.Drop(key);
        using StateDraft? note = refusal is null ? null : cache.Begin(key);
        if (note is null)
        {
            return;
        }

        try
        {
            File.WriteAllText(Path.Join(note.Folder, Refusal), refusal);
            note.Publish();
        }
        catch (IOException)
        {
            // The next run tries to save again.
        }
    }
}
