using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Polling;

/// <summary>A queue, and the poller that has it while the driver has it running.</summary>
internal sealed class Assignment(IPolledQueue queue, int number)
{
    public IPolledQueue Queue => queue;

    public int Number => number;

    public Poller? Owner { get; set; }

    /// <summary>While a stand-in has it: the poller that stalled, and gets it back.</summary>
    public Poller? Home { get; set; }

    /// <summary>It had work since its poller's last review.</summary>
    public bool WasBusy { get; set; }
}

/// <summary>
/// The I/O threads that all devices share. Queues start on one poller, spread out when it is saturated, and gather
/// again when the load falls, so that no more threads spin than the load needs. Only a queue's owner gives it away,
/// unless the owner has stalled: then a stand-in serves all its queues but the one that holds it up.
/// </summary>
internal sealed class PollerPool(IoOptions options, TraceBuffer? trace) : IDisposable
{
    // The gap between these keeps a queue from moving to and fro.
    private const double Saturated = 0.85;
    private const double Comfortable = 0.5;

    private readonly Lock _lock = new();
    private readonly List<Assignment> _assignments = [];
    private readonly List<Poller> _pollers = [];
    private readonly List<Poller> _standIns = [];
    private readonly List<CompletionWaiter> _waiters = [];
    private readonly List<Thread> _threads = [];
    private Thread? _watchThread;

    /// <summary>Null where no queue could hold up another.</summary>
    public StallWatch? Watch { get; private set; }

    public bool AllParked => _pollers.TrueForAll(static poller => poller.IsParked) && _standIns.TrueForAll(static poller => poller.IsParked);

    public IReadOnlyList<Poller> Pollers => _pollers;

    public IReadOnlyList<CompletionWaiter> Waiters => _waiters;

    /// <summary>How many pollers have a queue at the moment.</summary>
    public int PollersInUse => _pollers.Count(poller => _assignments.Exists(assigned => assigned.Owner == poller));

    /// <summary>How many queues stand-ins have at the moment.</summary>
    public int QueuesAway => _assignments.Count(assigned => assigned.Home is not null);

    // Threads that never spin cost nothing when idle, so there is no reason to gather their queues.
    private bool IsElastic => options.Tuning.Elastic && options.Mode != IoMode.Interrupt;

    /// <summary>Makes a queue known, before <see cref="Start"/>.</summary>
    public void Register(IPolledQueue queue) => _assignments.Add(new Assignment(queue, _assignments.Count));

    public void Start()
    {
        int count = options.PollerCount(_assignments.Count);
        bool hasWaiters = options.HasWaiters(count);
        for (int number = 0; number < count; number++)
        {
            _pollers.Add(new Poller(this, options, _assignments.Count, hasWaiters, trace));
            if (hasWaiters)
            {
                _waiters.Add(new CompletionWaiter([.. _assignments.Where((_, index) => index % count == number).Select(assigned => assigned.Queue)]));
            }
        }
        Watch = _assignments.Count > 1 && _assignments.Exists(assigned => assigned.Queue.MayBlock) ? new StallWatch(this) : null;
        _pollers.ForEach(poller => StartPlaced($"poller-{_threads.Count}", poller.Run));
        _waiters.ForEach(waiter => StartPlaced($"waiter-{_threads.Count - count}", waiter.Run));
        _watchThread = Watch is null ? null : StartBeside(_pollers[0], "stall-watch", Watch.Run);
    }

    public void Attach(IPolledQueue queue)
    {
        lock (_lock)
        {
            int index = _assignments.FindIndex(assigned => assigned.Queue == queue);
            Give(_assignments[index], _pollers[IsElastic ? 0 : index % _pollers.Count]);
        }
    }

    /// <summary>Once this returns, no poller looks at the queue.</summary>
    public void Detach(IPolledQueue queue)
    {
        Poller owner;
        int version;
        lock (_lock)
        {
            Assignment assigned = AssignmentOf(queue);
            (owner, assigned.Owner, assigned.Home) = (assigned.Owner!, null, null);
            version = owner.Reassign();
        }
        SpinWait.SpinUntil(() => owner.HasSeen(version));
    }

    public void Wake(IPolledQueue queue)
    {
        lock (_lock)
        {
            AssignmentOf(queue).Owner?.Wake();
        }
    }

    public void ListAssignments(Poller poller, List<Assignment> list)
    {
        list.Clear();
        lock (_lock)
        {
            foreach (Assignment assigned in _assignments)
            {
                if (assigned.Owner == poller)
                {
                    list.Add(assigned);
                }
            }
        }
    }

    /// <summary>Called by a poller between two looks at its <paramref name="queues"/>, which it must list anew before the next.</summary>
    public void Rebalance(Poller poller, List<Assignment> queues, long now)
    {
        if (!_pollers.Contains(poller))
        {
            GiveBack(poller, queues);
            return;
        }
        if (!IsElastic || _pollers.Count == 1)
        {
            return;
        }
        lock (_lock)
        {
            bool saturated = poller.Load.Share > Saturated;
            Poller? taker = saturated ? FindRoom(_pollers.Count, Comfortable, now) : FindRoom(_pollers.IndexOf(poller), Comfortable - poller.Load.Share, now);
            int busy = 0;
            foreach (Assignment assigned in queues)
            {
                // A saturated poller sheds every second busy queue. One with time to spare sheds them all.
                bool shed = !saturated || (assigned.WasBusy && ++busy % 2 == 0);
                assigned.WasBusy = false;
                if (shed && taker is not null && assigned.Owner == poller)
                {
                    Give(assigned, taker);
                    poller.Reassign();
                }
            }
        }
    }

    /// <summary>Called by the watch once a period. Returns whether any poller is awake.</summary>
    public bool RelieveStalledPollers()
    {
        for (int index = 0; index < _pollers.Count + _standIns.Count; index++)
        {
            Poller poller = index < _pollers.Count ? _pollers[index] : _standIns[index - _pollers.Count];
            if (poller.CheckForStall())
            {
                Relieve(poller);
            }
        }
        return !AllParked;
    }

    public void Dispose()
    {
        Watch?.Stop();
        _watchThread?.Join();
        List<Poller> all = [.. _pollers, .. _standIns];
        all.ForEach(poller => poller.Stop());
        _waiters.ForEach(waiter => waiter.Stop());
        _threads.ForEach(thread => thread.Join());
        all.ForEach(poller => poller.Dispose());
        _waiters.ForEach(waiter => waiter.Dispose());
        Watch?.Dispose();
    }

    private static void Give(Assignment assigned, Poller poller)
    {
        assigned.Owner = poller;
        poller.Reassign();
    }

    private void Relieve(Poller stalled)
    {
        lock (_lock)
        {
            stalled.Reassign();
            // The poller has no fence of its own. After this one, it will see the change before it enters another queue.
            Interlocked.MemoryBarrierProcessWide();
            int holdingUp = stalled.Inside;
            Poller? standIn = null;
            foreach (Assignment assigned in _assignments)
            {
                if (holdingUp < 0 || assigned.Owner != stalled || assigned.Number == holdingUp)
                {
                    continue;
                }
                standIn ??= FindStandIn(assigned.Home ?? stalled);
                if (standIn is not null)
                {
                    assigned.Home ??= stalled;
                    Give(assigned, standIn);
                }
            }
        }
    }

    /// <summary>Each one that is not free is held up by a queue of its own, so there are never more stand-ins than queues.</summary>
    private Poller? FindStandIn(Poller home)
    {
        foreach (Poller standIn in _standIns)
        {
            if (standIn.IsParked || standIn.IsCurrent)
            {
                return standIn;
            }
        }
        return _standIns.Count < _assignments.Count ? TryStartStandIn(home) : null;
    }

    private Poller? TryStartStandIn(Poller home)
    {
        Poller? standIn = null;
        try
        {
            // The waiter may be held up by the same queue.
            standIn = new Poller(this, options, _assignments.Count, hasWaiter: false, trace: null);
            _threads.Add(StartBeside(home, "stand-in", standIn.Run));
            _standIns.Add(standIn);
            return standIn;
        }
        catch (Exception error) when (error is OutOfMemoryException or MiniVmmException)
        {
            // The host has no thread or descriptor to spare. The queues wait, and the next period tries again.
            standIn?.Dispose();
            return null;
        }
    }

    private void GiveBack(Poller standIn, List<Assignment> queues)
    {
        lock (_lock)
        {
            foreach (Assignment assigned in queues)
            {
                if (assigned.Owner == standIn && assigned.Home is { IsCurrent: true } home)
                {
                    assigned.Home = null;
                    Give(assigned, home);
                    standIn.Reassign();
                }
            }
        }
    }

    private Assignment AssignmentOf(IPolledQueue queue) => _assignments.First(assigned => assigned.Queue == queue);

    /// <summary>The first of the first <paramref name="among"/> pollers whose load is under a limit.</summary>
    private Poller? FindRoom(int among, double limit, long now)
    {
        for (int index = 0; index < among; index++)
        {
            (double share, long at) = _pollers[index].Load;
            if (_pollers[index].IsCurrent && (now - at > 4 * Poller.ReviewPeriod ? 0 : share) < limit)
            {
                return _pollers[index];
            }
        }
        return null;
    }

    /// <summary>A thread that shares a poller's core, and so leaves the vCPUs alone.</summary>
    private Thread StartBeside(Poller poller, string name, Action run)
    {
        int number = _pollers.IndexOf(poller);
        var thread = new Thread(() =>
        {
            try
            {
                options.PlaceThread?.Invoke(number);
            }
            catch (MiniVmmException)
            {
                // A confined process may have lost the right. The thread then runs where its maker does.
            }
            trace?.AddThread(name);
            run();
        })
        { Name = name, IsBackground = true };
        thread.Start();
        return thread;
    }

    private void StartPlaced(string name, Action run)
    {
        int number = _threads.Count;
        var placed = new TaskCompletionSource();
        var thread = new Thread(() =>
        {
            try
            {
                options.PlaceThread?.Invoke(number);
            }
            catch (MiniVmmException refusal)
            {
                placed.SetException(refusal);
                return;
            }
            trace?.AddThread(name);
            placed.SetResult();
            run();
        })
        { Name = name, IsBackground = true };
        _threads.Add(thread);
        thread.Start();
        placed.Task.GetAwaiter().GetResult();
    }
}
