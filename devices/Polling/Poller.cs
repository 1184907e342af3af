using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;
using Tmds.Linux;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// A host thread that spins on its queues while they are busy, and parks on their doorbells once they stay empty.
/// In interrupt mode its spin window is zero, which leaves an ordinary I/O thread.
/// </summary>
internal sealed class Poller(PollerPool pool, IoOptions options, int capacity, bool hasWaiter, TraceBuffer? trace) : IDisposable
{
    /// <summary>How often a poller that is awake takes stock of its load and its core.</summary>
    public const long ReviewPeriod = 10 * Clock.Millisecond;

    // Reading the clock costs more than a look at the rings, so it is read once for this many looks.
    private const int LooksPerRound = 32;

    private const int Outside = -1;

    private readonly List<Assignment> _queues = new(capacity);
    private readonly PollSet _doorbells = new(1 + (2 * capacity));
    private readonly EventFd _wake = new();
    private readonly CoreWatch _core = new(alwaysShared: options.HostCores < 2);
    private readonly CrowdWatch _crowd = new(options.LoadFile, options.HostCores);

    private volatile bool _stopping;
    private volatile int _version;
    private volatile int _seenVersion;
    private volatile int _inside = Outside;
    private volatile int _rounds;
    private volatile bool _parked;
    private int _roundsAtLastCheck;
    private WatchedThread? _thread;
    private bool _tookCompletions;
    private bool _yielding;
    private bool _crowded;
    private Period _period;

    /// <summary>The share of the last period that went into work. It is stale once the poller has parked.</summary>
    public (double Share, long At) Load { get; private set; }

    public long Parks { get; private set; }

    public bool IsParked => _parked;

    /// <summary>The number of the assignment whose work it is in, or a negative one.</summary>
    public int Inside => _inside;

    /// <summary>False from <see cref="Reassign"/> until it has listed its queues anew, and so for as long as a stall lasts.</summary>
    public bool IsCurrent => _seenVersion == _version;

    public void Run()
    {
        _thread = pool.Watch is null ? null : new WatchedThread();
        var window = SpinWindow.For(options);
        var storage = new StorageWait(window.Current);
        long now = Clock.Now;
        long lastWork = now - window.Current;
        bool spunIdle = false, awaitedStorage = false;
        _period = new Period(now, Clock.ThreadCpuTime());
        TakeAssignments();
        Review(now);
        while (!_stopping)
        {
            if (!IsCurrent)
            {
                TakeAssignments();
            }
            bool spinning = window.Current > 0 && !_yielding;
            bool worked = Serve(spinning ? LooksPerRound : 1);
            _inside = Outside;
            _rounds++;
            if (!IsCurrent)
            {
                continue;
            }
            long before = now;
            now = Clock.Now;
            if (worked)
            {
                _period.Working += now - before;
                if (awaitedStorage && !hasWaiter)
                {
                    storage.Observe(before - lastWork, _tookCompletions);
                }
                lastWork = now;
                if (spunIdle)
                {
                    window.Hit();
                }
                spunIdle = awaitedStorage = false;
            }
            else
            {
                awaitedStorage = _queues.Exists(static assigned => assigned.Queue.IsWaitingForStorage);
                bool forStorage = awaitedStorage && storage.IsSlow;
                spunIdle = spinning && _queues.Count > 0 && now - lastWork < (forStorage ? Math.Min(storage.Brief, window.Current) : window.Current);
                if (!spunIdle)
                {
                    long slept = Park();
                    if (!forStorage)
                    {
                        window.Slept(slept);
                    }
                    _period.Asleep += slept;
                    now = Clock.Now;
                }
                else if (awaitedStorage && options.Tuning.Yield)
                {
                    LendCore(now, window.Current);
                }
            }
            if (now - _period.Start >= ReviewPeriod)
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
        int before = _roundsAtLastCheck;
        _roundsAtLastCheck = _rounds;
        return before == _roundsAtLastCheck && _inside != Outside && _thread!.MayBeAsleep();
    }

    public void Dispose()
    {
        _thread?.Dispose();
        _wake.Dispose();
        _crowd.Dispose();
    }

    // There is no PAUSE in this loop. Where this host is itself a guest, its hypervisor would take that as idleness, and exit.
    private bool Serve(int looks)
    {
        bool worked = _tookCompletions = false;
        for (int look = 0; look < looks; look++)
        {
            bool found = false;
            foreach (Assignment assigned in _queues)
            {
                // The queue may have been taken from us during a stall. The pool's fence orders this store before that load.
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
                    found = assigned.WasBusy = true;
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

    /// <summary>The thread that does our I/O may be waiting for this very core. One that keeps it for a whole window is a stranger.</summary>
    private void LendCore(long now, long window)
    {
        _ = LibC.sched_yield();
        if (CountAnswerers() > 0 && Clock.Now - now is var lent && lent < window)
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
            Parks++;
            trace?.Record(TraceStage.Park);
            long start = Clock.Now;
            _parked = true;
            _doorbells.Wait();
            _parked = false;
            pool.Watch?.Rouse();
            slept = Clock.Now - start;
            SilenceDoorbells();
            trace?.Record(TraceStage.Wake);
        }
        _queues.ForEach(static assigned => assigned.Queue.Doorbells.AnnouncePolling());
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
        _core.Observe(now, wanted: length - _period.Asleep, had: cpuTime - _period.CpuTime);
        _yielding = options.Tuning.Yield && _core.IsShared(now);

        // Where every vCPU has a core of its own, the guest may go on spinning. A crowd thins once we all stop, so the verdict lasts the retreat.
        _crowded = _yielding && (_crowded || options.SpareCores < pool.Pollers.Count || _crowd.IsCrowded(CountAnswerers()));
        AnnounceCrowding();
        Load = ((double)_period.Working / length, now);
        _period = new Period(now, cpuTime);
        pool.Rebalance(this, _queues, now);
    }

    private void AnnounceCrowding()
    {
        foreach (Assignment assigned in _queues)
        {
            assigned.Queue.Doorbells.AnnounceCrowded(_crowded);
        }
    }

    private record struct Period(long Start, long CpuTime)
    {
        public long Working { get; set; }

        public long Asleep { get; set; }
    }
}
