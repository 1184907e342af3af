using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;
using Tmds.Linux;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// A host thread that spins on its queues while they are busy, and parks on their doorbells once they stay empty.
/// In interrupt mode its spin window is zero, which leaves an ordinary I/O thread.
/// </summary>
internal sealed class Poller(PollerPool pool, IoOptions options, int capacity, bool hasWaiter, TraceBuffer? trace)
    : IDisposable
{
    /// <summary>How often a poller that is awake takes stock of its load and its core.</summary>
    public const long ReviewPeriod = 10 * Clock.Millisecond;

    // Reading the clock costs more than a look at the rings, so it is read once for this many looks.
    private const int LooksPerRound = 32;

    private const int Outside = -1;

    private readonly List<Assignment> _queues = new(capacity);
    private readonly PollSet _doorbells = new(1 + (2 * capacity));
    private readonly EventFd _wake = new();
    private readonly Contention _contention = new(options, options.PollerCount(capacity));

    // Other threads use these.
    private volatile bool _stopping;
    private volatile int _version;
    private volatile int _seenVersion;
    private volatile int _inside = Outside;
    private volatile int _rounds;
    private volatile bool _parked;
    private int _roundsAtLastCheck;
    private WatchedThread? _thread;

    private bool _tookCompletions;
    private Period _period;

    /// <summary>The share of the last period that went into work. It is stale once the poller has parked.</summary>
    public (double Share, long At) Load { get; private set; }

    public long Parks { get; private set; }

    public bool IsParked => _parked;

    /// <summary>The number of the assignment whose work it is in, or a negative one.</summary>
    public int Inside => _inside;

    /// <summary>False from <see cref="Reassign"/> until it has listed its queues anew, so throughout a stall.</summary>
    public bool IsCurrent => _seenVersion == _version;

    public void Run()
    {
        _thread = pool.Watch is null ? null : new WatchedThread();
        var patience = new Patience(SpinWindow.For(options), hasWaiter, Clock.Now);
        long now = Clock.Now;
        _period = new Period(now, Clock.ThreadCpuTime());
        TakeAssignments();
        Review(now);
        while (!_stopping)
        {
            if (!IsCurrent)
            {
                TakeAssignments();
            }
            now = RunRound(patience, start: now);
            if (IsCurrent && now - _period.Start >= ReviewPeriod)
            {
                Review(now);
            }
        }
    }

    public void Wake() => _wake.Ring();

    /// <summary>Says that its assignments have changed. Returns the version to pass to <see cref="HasSeen"/>.</summary>
    public int Reassign()
    {
        int version = ++_version;
        Wake();
        return version;
    }

    public bool HasSeen(int version) => _seenVersion - version >= 0;

    public void Stop()
    {
        _stopping = true;
        Wake();
    }

    /// <summary>Whether it is asleep in a queue's work, and has not got on since the last call.</summary>
    public bool CheckForStall()
    {
        int rounds = _rounds;
        bool gotOn = rounds != _roundsAtLastCheck;
        _roundsAtLastCheck = rounds;
        return !gotOn && _inside != Outside && _thread!.MayBeAsleep();
    }

    public void Dispose()
    {
        _thread?.Dispose();
        _wake.Dispose();
        _contention.Dispose();
    }

    /// <summary>Looks at the queues, and parks if they have been empty for too long. Returns the time at its end.</summary>
    private long RunRound(Patience patience, long start)
    {
        patience.IsCoreShared = _contention.IsCoreShared;
        bool maySpin = patience.Window > 0 && !_contention.BlocksGuest && _queues.Count > 0;
        bool worked = Serve(maySpin ? LooksPerRound : 1);
        _inside = Outside;
        _rounds++;
        if (!IsCurrent)
        {
            // The queues may be another's by now.
            return start;
        }

        long now = Clock.Now;
        if (worked)
        {
            _period.Working += now - start;
            patience.Worked(start, now, _tookCompletions);
            return now;
        }

        bool awaitsStorage = _queues.Exists(static assigned => assigned.Queue.IsWaitingForStorage);
        if (!patience.KeepsSpinning(now, maySpin, awaitsStorage))
        {
            patience.Slept(Park());
            return Clock.Now;
        }
        if (awaitsStorage && options.Tuning.Yield)
        {
            LendCore(now, patience.Window);
        }
        return now;
    }

    // There is no PAUSE in this loop. Where this host is itself a guest, that would cause VM exits.
    private bool Serve(int looks)
    {
        bool worked = false;
        _tookCompletions = false;
        for (int look = 0; look < looks; look++)
        {
            bool found = false;
            foreach (Assignment assigned in _queues)
            {
                // A stall may have cost us the queue. The pool's fence orders this store before that load.
                _inside = assigned.Number;
                if (!IsCurrent)
                {
                    return worked;
                }

                // A waiter has the completions to itself only while new requests keep us busy.
                bool requests = assigned.Queue.TakeRequests();
                bool completions = !(requests && hasWaiter) && assigned.Queue.TakeCompletions();
                if (requests || completions)
                {
                    found = true;
                    assigned.WasBusy = true;
                    _tookCompletions |= completions;
                }
            }
            if (!found && worked)
            {
                break;
            }
            worked |= found;
        }
        return worked;
    }

    /// <summary>The thread that does our I/O may be waiting for this very core.</summary>
    private void LendCore(long now, long window)
    {
        _ = LibC.sched_yield();
        if (CountAnswerers() == 0)
        {
            return;
        }

        // What an answerer borrows is not lost. A thread that keeps the core for a whole window is a stranger.
        long lent = Clock.Now - now;
        if (lent < window)
        {
            _period.Asleep += lent;
        }
    }

    private int CountAnswerers()
    {
        int count = 0;
        foreach (Assignment assigned in _queues)
        {
            count += assigned.Queue.Answerers;
        }
        return count;
    }

    /// <summary>Sleeps until a doorbell rings, unless a request slips in first. Returns how long it slept.</summary>
    private long Park()
    {
        long slept = 0;
        if (_queues.TrueForAll(static assigned => assigned.Queue.Doorbells.AnnounceParked()))
        {
            slept = Sleep();
        }
        foreach (Assignment assigned in _queues)
        {
            assigned.Queue.Doorbells.AnnouncePolling();
        }
        return slept;
    }

    private long Sleep()
    {
        Parks++;
        trace?.Record(TraceStage.Park);
        long start = Clock.Now;
        _parked = true;
        _doorbells.Wait();
        _parked = false;
        pool.Watch?.Rouse();
        long slept = Clock.Now - start;
        _period.Asleep += slept;
        SilenceDoorbells();
        trace?.Record(TraceStage.Wake);
        return slept;
    }

    // In the order in which TakeAssignments added them.
    private void SilenceDoorbells()
    {
        int next = 0;
        if (_doorbells.IsReadable(next++))
        {
            _wake.Clear();
        }
        foreach (Assignment assigned in _queues)
        {
            if (_doorbells.IsReadable(next++))
            {
                assigned.Queue.Doorbells.CollectKicks();
            }
            if (_doorbells.IsReadable(next++))
            {
                assigned.Queue.SilenceStorage();
            }
        }
    }

    private void TakeAssignments()
    {
        int version = _version;
        pool.ListAssignments(this, _queues);
        _doorbells.Clear();
        _doorbells.Add(_wake);
        foreach (Assignment assigned in _queues)
        {
            _doorbells.Add(assigned.Queue.Doorbells.Kick);
            _doorbells.Add(hasWaiter ? null : assigned.Queue.StorageDoorbell);
            assigned.Queue.Doorbells.AnnouncePolling();
        }
        AnnounceCrowding();
        _seenVersion = version;
    }

    private void Review(long now)
    {
        long length = Math.Max(now - _period.Start, 1);
        long cpuTime = Clock.ThreadCpuTime();
        bool wasShared = _contention.IsCoreShared;
        _contention.Review(now, wanted: length - _period.Asleep, had: cpuTime - _period.CpuTime, CountAnswerers());
        if (_contention.IsCoreShared != wasShared)
        {
            trace?.Record(wasShared ? TraceStage.TakeBack : TraceStage.GiveWay);
        }
        AnnounceCrowding();
        Load = ((double)_period.Working / length, now);
        _period = new Period(now, cpuTime);
        pool.Rebalance(this, _queues, now);
    }

    private void AnnounceCrowding()
    {
        foreach (Assignment assigned in _queues)
        {
            assigned.Queue.Doorbells.AnnounceCrowded(_contention.IsCrowded);
        }
    }

    private record struct Period(long Start, long CpuTime)
    {
        public long Working { get; set; }

        public long Asleep { get; set; }
    }
}
