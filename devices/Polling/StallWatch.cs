using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// A thread that notices a poller asleep inside one queue's work, and has its other queues taken from it.
/// That is what lets a queue make calls that block now and then. It sleeps for good while every poller is parked.
/// </summary>
internal sealed class StallWatch(PollerPool pool, OuterShortage? shortage) : IDisposable
{
    private readonly EventFd _wake = new();
    private volatile bool _stopping;
    private int _resting;

    /// <summary>Each look wakes an emulated CPU, which a host that is short of cores would take from the guest.</summary>
    private int PeriodMilliseconds => shortage is { IsShort: true } ? 200 : 10;

    public void Run()
    {
        while (!_stopping)
        {
            // The exchange orders our store before our loads of the pollers' states, as theirs does in Rouse.
            Interlocked.Exchange(ref _resting, 1);
            if (pool.AllParked)
            {
                _wake.WaitReadable();
            }
            Volatile.Write(ref _resting, 0);
            _wake.Clear();
            while (!_stopping && !_wake.WaitReadable(PeriodMilliseconds) && pool.RelieveStalledPollers())
            {
            }
        }
    }

    /// <summary>Called by a poller that has stopped being parked.</summary>
    public void Rouse()
    {
        if (Interlocked.Exchange(ref _resting, 0) == 1)
        {
            _wake.Ring();
        }
    }

    public void Stop()
    {
        _stopping = true;
        _wake.Ring();
    }

    public void Dispose() => _wake.Dispose();
}
