using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// Notices when a poller has to share its core. Spinning then delays the very thread that it waits for, and
/// a poller that has lost its core serves nobody, while a doorbell would win the core back at once.
/// </summary>
internal sealed class CoreWatch(bool alwaysShared)
{
    private const long Sample = 40 * Clock.Millisecond;
    private const long ShortestRetreat = 50 * Clock.Millisecond;
    private const long LongestRetreat = 2 * Clock.Second;

    private long _wanted;
    private long _had;
    private long _sharedUntil;
    private long _retreat = ShortestRetreat;

    public bool IsShared(long now) => alwaysShared || now < _sharedUntil;

    /// <summary>Takes in how long the thread wanted a core in some period, and how long it had one.</summary>
    public void Observe(long now, long wanted, long had)
    {
        // Nothing can be learnt about spinning while in retreat from it.
        if (IsShared(now))
        {
            return;
        }
        _wanted += wanted;
        _had += had;
        if (_wanted < Sample)
        {
            return;
        }
        bool shared = _had < _wanted * 2 / 3;
        _sharedUntil = shared ? now + _retreat : 0;
        _retreat = shared ? Math.Min(4 * _retreat, LongestRetreat) : ShortestRetreat;
        _wanted = _had = 0;
    }
}
