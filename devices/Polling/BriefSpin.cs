namespace MiniVmm.Devices.Polling;

/// <summary>
/// How long a poller that shares its core still spins: about what parking and waking would cost it. That catches the
/// next request of a driver that is running on another core, and wastes little on one that waits for ours.
/// </summary>
internal sealed class BriefSpin(long full)
{
    private const int RetryEvery = 32;

    private int _misses;

    /// <summary>It halves with each miss, and is tried in full again now and then.</summary>
    public long Current => full >> _misses;

    public void Hit() => _misses = 0;

    public void Missed() => _misses = (_misses + 1) % RetryEvery;
}
