namespace MiniVmm.States;

/// <summary>The saved state that a guest has started from. A state must never cost a user their run, nor the next one.</summary>
internal sealed class UsedState(StateCache cache, StateKey key)
{
    /// <summary>Many times what the step takes on a busy host.</summary>
    private const int PatienceSeconds = 45;

    /// <summary>A run that gives up after this long has a short timeout, and would meet the same hang each time.</summary>
    private const int SuspectSeconds = 10;

    /// <summary>Awaits a step of the guest's waking.</summary>
    /// <exception cref="FalseStartException">It hangs.</exception>
    public async Task AwaitAsync(Task step)
    {
        // Seconds are counted, so that time in which this process was stopped is not held against the guest.
        int waited = 0;
        for (; waited < PatienceSeconds && !step.IsCompleted; waited++)
        {
            await step.WaitAsync(TimeSpan.FromSeconds(1)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        if (!step.IsCompleted)
        {
            cache.Refuse(key, "It hung.");
            throw new FalseStartException($"a start from a saved state hung for {PatienceSeconds} s, so the guest boots, as it will for the next hour");
        }

        if (step.IsCanceled && waited >= SuspectSeconds)
        {
            cache.Drop(key);
        }

        await step;
    }

    /// <summary>A crash may be chance, so the next run saves a new state.</summary>
    public FalseStartException NoteCrash()
    {
        cache.Drop(key);
        return new FalseStartException("a start from a saved state crashed, so the guest boots");
    }
}
