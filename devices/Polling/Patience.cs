namespace MiniVmm.Devices.Polling;

/// <summary>Decides whether a poller that found no work looks again or parks, and learns from what follows.</summary>
internal sealed class Patience
{
    private readonly SpinWindow _window;
    private readonly StorageWait _storage;
    private readonly bool _hasWaiter;
    private long _lastWork;
    private bool _isSpinning;
    private bool _awaitsStorage;

    public Patience(SpinWindow window, bool hasWaiter, long now)
    {
        _window = window;
        _storage = new StorageWait(window.Current);
        _hasWaiter = hasWaiter;
        _lastWork = now - window.Current;
    }

    /// <summary>How long after its last work the poller would park now.</summary>
    public long Window => _window.Current;

    private bool AwaitsSlowStorage => _awaitsStorage && _storage.IsSlow;

    /// <summary>The poller worked from <paramref name="start"/> to <paramref name="end"/>.</summary>
    public void Worked(long start, long end, bool tookCompletions)
    {
        if (_awaitsStorage && !_hasWaiter)
        {
            _storage.Observe(idle: start - _lastWork, endedByStorage: tookCompletions);
        }
        if (_isSpinning)
        {
            _window.Hit();
        }
        _lastWork = end;
        _isSpinning = false;
        _awaitsStorage = false;
    }

    /// <summary>The poller found no work. True if it should look again, and false if it should park.</summary>
    public bool KeepsSpinning(long now, bool maySpin, bool awaitsStorage)
    {
        _awaitsStorage = awaitsStorage;
        long limit = AwaitsSlowStorage ? Math.Min(_storage.Brief, Window) : Window;
        _isSpinning = maySpin && now - _lastWork < limit;
        return _isSpinning;
    }

    public void Slept(long duration)
    {
        // A sleep that was chosen early says nothing about the window.
        if (!AwaitsSlowStorage)
        {
            _window.Slept(duration);
        }
    }
}
