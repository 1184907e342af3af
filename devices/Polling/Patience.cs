namespace MiniVmm.Devices.Polling;

/// <summary>Decides whether a poller that found no work looks again or parks, and learns from what follows.</summary>
internal sealed class Patience
{
    // A full window is worth a few wake-ups with all that follows from them. This share of it is a bare one.
    private const int BriefShare = 16;

    private readonly SpinWindow _window;
    private readonly BriefSpin _brief;
    private readonly StorageWait _storage;
    private readonly bool _hasWaiter;
    private long _lastWork;
    private bool _isSpinning;
    private bool _awaitsStorage;

    public Patience(SpinWindow window, bool hasWaiter, long now)
    {
        _window = window;
        _brief = new BriefSpin(Math.Min(window.Current, SpinWindow.Ceiling) / BriefShare);
        _storage = new StorageWait(window.Current);
        _hasWaiter = hasWaiter;
        _lastWork = now - window.Current;
    }

    /// <summary>Another thread wants the poller's core.</summary>
    public bool IsCoreShared { get; set; }

    /// <summary>How long after its last work the poller would park now.</summary>
    public long Window => IsCoreShared ? _brief.Current : _window.Current;

    // Slow storage is not worth a core, and the thread that does the I/O may be the one that wants a shared core.
    private bool ParksForStorage => _awaitsStorage && (_storage.IsSlow || IsCoreShared);

    /// <summary>The poller worked from <paramref name="start"/> to <paramref name="end"/>.</summary>
    public void Worked(long start, long end, bool tookCompletions)
    {
        if (_awaitsStorage && !_hasWaiter)
        {
            _storage.Observe(idle: start - _lastWork, endedByStorage: tookCompletions);
        }
        if (_isSpinning && IsCoreShared)
        {
            _brief.Hit();
        }
        else if (_isSpinning)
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
        _isSpinning = maySpin && now - _lastWork < Limit();
        return _isSpinning;
    }

    public void Slept(long duration)
    {
        // A sleep that was chosen early says nothing about the window.
        if (ParksForStorage)
        {
            return;
        }
        if (IsCoreShared)
        {
            _brief.Missed();
        }
        else
        {
            _window.Slept(duration);
        }
    }

    private long Limit()
    {
        if (!ParksForStorage)
        {
            return Window;
        }
        return IsCoreShared ? 0 : Math.Min(_storage.Brief, Window);
    }
}
