using MiniVmm.Devices.Host;

namespace MiniVmm.Lab;

/// <summary>
/// Decides whether the real host has a core for each of the two CPUs of a lab that spin, the guest's and the poller's.
/// The lab cannot tell: to it, a CPU that waits for a core seems only slow.
/// </summary>
/// <param name="cpus">How many working CPUs the lab has.</param>
/// <param name="timesOf">See <see cref="EmulatedCpus.TimesOf"/>.</param>
/// <param name="idleTime">See <see cref="EmulatedCpus.IdleTime"/>.</param>
/// <param name="start">The time now.</param>
internal sealed class CoreSupply(int cpus, Func<int, (long Ran, long Waited)> timesOf, Func<long> idleTime, long start)
{
    /// <summary>Long enough to outlast a burst of our own threads. Linux counts idle time in hundredths of a second.</summary>
    public const long Sample = 160 * Clock.Millisecond;

    private const long LongestRetreat = 8 * Clock.Second;

    /// <summary>A CPU that shares its core with one busy thread waits for half of the time.</summary>
    private const double TooMuchWaiting = 0.35;

    /// <summary>Two, less what the servers and the rest of a quiet host take.</summary>
    private const double AmpleCores = 1.6;

    private readonly (long Ran, long Waited)[] _times = [.. Enumerable.Range(0, cpus).Select(timesOf)];
    private long _sampleStart = start;
    private long _idle;
    private long _retreat;
    private long _changedAt = start - LongestRetreat;
    private bool _hasWaitedBefore;

    public bool IsShort { get; private set; }

    /// <summary>Takes stock, if a sample's time has passed.</summary>
    public void Review(long now)
    {
        long elapsed = now - _sampleStart;
        if (elapsed < Sample)
        {
            return;
        }

        _sampleStart = now;
        (long ran, long longestWait) = ReadCpus();
        bool hasWaited = !IsShort && longestWait > TooMuchWaiting * elapsed;

        // One sample may be a burst on a quiet host. Just after a shortage, it is enough.
        bool isConfirmed = hasWaited && (_hasWaitedBefore || IsRelapse(now));
        _hasWaitedBefore = hasWaited;
        if (isConfirmed)
        {
            Retreat(now);
        }
        else if (IsShort && ReadIdleTime() + ran >= AmpleCores * elapsed && now - _changedAt >= _retreat)
        {
            IsShort = false;
            _changedAt = now;
        }
    }

    private bool IsRelapse(long now) => now - _changedAt < 3 * Sample;

    /// <summary>Each quick relapse doubles the retreat. That ends the trying under a quota, where idle cores are not ours to use.</summary>
    private void Retreat(long now)
    {
        _retreat = IsRelapse(now) ? Math.Min(2 * _retreat, LongestRetreat) : Sample;
        _changedAt = now;
        IsShort = true;
        _ = ReadIdleTime();
    }

    /// <summary>Since the last call: how long all the CPUs ran, and the longest that one of them waited.</summary>
    private (long Ran, long LongestWait) ReadCpus()
    {
        long ran = 0;
        long longestWait = 0;
        for (int cpu = 0; cpu < cpus; cpu++)
        {
            (long Ran, long Waited) times = timesOf(cpu);
            ran += times.Ran - _times[cpu].Ran;
            longestWait = Math.Max(longestWait, times.Waited - _times[cpu].Waited);
            _times[cpu] = times;
        }

        return (ran, longestWait);
    }

    /// <summary>Since the last call.</summary>
    private long ReadIdleTime()
    {
        long before = _idle;
        _idle = idleTime();
        return _idle - before;
    }
}
