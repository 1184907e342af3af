using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>How long an idle poller spins before it parks. It shrinks while spinning keeps coming up empty.</summary>
internal sealed class SpinWindow(long longest)
{
    // A real wake-up (the kick's exit, the scheduler, cold caches) costs some tens of bare doorbell rounds.
    // Spinning for a few wake-ups rides out the guest's timer tick, on hardware and under emulation alike.
    private const int DoorbellRounds = 400;
    private const int RetryEvery = 64;
    private const long Floor = 50 * Clock.Microsecond;
    private const long Ceiling = 8 * Clock.Millisecond;

    private readonly long _longest = longest;
    private uint _nearMisses;

    public long Current { get; private set; } = longest;

    public static SpinWindow For(IoOptions options) => new(options switch
    {
        { Mode: IoMode.Interrupt } => 0,
        { Tuning.Hybrid: false } => long.MaxValue,
        { Tuning.HostSpinMicroseconds: { } fixedSpin } => fixedSpin * Clock.Microsecond,
        _ => Math.Clamp(DoorbellRounds * MeasureDoorbellRound(), Floor, Ceiling),
    });

    /// <summary>Work came while the poller was spinning.</summary>
    public void Hit() => (Current, _nearMisses) = (_longest, 0);

    /// <summary>
    /// A short sleep suggests that a full window would have saved the wake-up. But where work always comes just after
    /// we stop, it was our spinning that held it up, on a core that is shared in a way we cannot see, as when nested.
    /// </summary>
    public void Slept(long duration)
    {
        _nearMisses = duration <= _longest ? _nearMisses + 1 : 0;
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
