using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// Makes plain calls, which are fast nearly always and have no way to refuse a wait. After one that has slept, it declines
/// for a multiple of that time, so that storage which keeps sleeping gets only a small share of the poller.
/// </summary>
internal sealed class SleepWatch
{
    private const long Suspicious = 30 * Clock.Microsecond;
    private const int RestFactor = 16;
    private const long LongestRest = Clock.Second;

    private long _restUntil;
    private long _sleeps;

    public bool TryPerform(StorageOperation operation)
    {
        long start = Clock.Now;
        if (start < _restUntil)
        {
            return false;
        }
        operation.Perform();
        long took = Clock.Now - start;

        // A call that was only long, or was preempted, would be no faster elsewhere. A sleep between two calls costs one needless rest.
        if (took > Suspicious && Clock.ThreadSleeps() is var sleeps && sleeps != _sleeps)
        {
            _sleeps = sleeps;
            _restUntil = start + Math.Min(RestFactor * took, took + LongestRest);
        }
        return true;
    }
}
