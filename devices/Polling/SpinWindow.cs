using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>How long an idle poller spins before it parks. It shrinks while spinning keeps coming up empty.</summary>
/// <param name="usual">Its full length at first.</param>
/// <param name="stretch">How many times longer it may become, where work keeps coming just too late for it.</param>
internal sealed class SpinWindow(long usual, int stretch = 1)
{
    public const long Ceiling = 8 * Clock.Millisecond;

    // A real wake-up (the kick's exit, the scheduler, cold caches) costs some tens of bare doorbell rounds.
    // Spinning for a few wake-ups rides out the guest's timer tick, on hardware and under emulation alike.
    private const int DoorbellRounds = 400;
    private const int RetryEvery = 64;
    private const int Stretch = 4;
    private const long Floor = 50 * Clock.Microsecond;

    private readonly long _usual = usual;
    private readonly long _most = stretch == 1 ? usual : Math.Min(stretch * usual, Ceiling);
    private long _longest = usual;
    private uint _nearMisses;

    public long Current { get; private set; } = usual;

    public static SpinWindow For(IoOptions options) => options switch
    {
        { Mode: IoMode.Interrupt } => new(0),
        { Tuning.Hybrid: false } => new(long.MaxValue),
        { Tuning.HostSpinMicroseconds: { } fixedSpin } => new(fixedSpin * Clock.Microsecond),
        _ => new(Math.Clamp(DoorbellRounds * MeasureDoorbellRound(), Floor, Ceiling), Stretch),
    };

    /// <summary>Work came while the poller was spinning.</summary>
    public void Hit()
    {
        Current = _longest;
        _nearMisses = 0;
    }

    /// <summary>
    /// A short sleep suggests that a full window would have saved the wake-up. But where work always comes just after
    /// we stop, it was our spinning that held it up, on a core that is shared in a way we cannot see, as when nested.
    /// </summary>
    public void Slept(long duration)
    {
        _nearMisses = duration <= _longest ? _nearMisses + 1 : 0;
        if (_nearMisses != 1)
        {
            _longest = _usual;
        }
        else if (Current == _longest)
        {
            // A program that computes between its requests, as a database does, misses a full window by a little.
            _longest += Math.Min(_longest, _most - _longest);
        }
        Current = _nearMisses % RetryEvery == 1 ? _longest : Current / 2;
    }

    private static long MeasureDoorbellRound()
    {
        using var doorbell = new EventFd();
        long fastest = long.MaxValue;
        for (int round = 0; round < 32; round++)
        {
            long start = Clock.Now;
            doorbell.Ring();
            doorbell.WaitReadable();
            doorbell.Clear();
            fastest = Math.Min(fastest, Clock.Now - start);
        }
        return fastest;
    }
}
