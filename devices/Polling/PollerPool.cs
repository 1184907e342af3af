using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Polling;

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
    private readonly IoThreads _threads = new(options, trace);
    private Thread? _watchThread;

    /// <summary>Null where no queue could hold up another.</summary>
    public StallWatch? Watch { get; private set; }

    public bool AllParked => AreParked(_pollers) && AreParked(_standIns);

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
                _waiters.Add(new CompletionWaiter(DealQueues(number, count)));
            }
        }
        if (_assignments.Count > 1 && _assignments.Exists(assigned => assigned.Queue.MayBlock))
        {
            Watch = new StallWatch(this, options.OuterShortage);
        }
        StartThreads();
    }

    public void Attach(IPolledQueue queue)
    {
        lock (_lock)
        {
            Assignment assigned = AssignmentOf(queue);
            int poller = IsElastic ? 0 : assigned.Number % _pollers.Count;
            Give(assigned, _pollers[poller]);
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
            owner = assigned.Owner!;
            assigned.Owner = null;
            assigned.Home = null;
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

    /// <summary>Called by a poller between two looks at its queues, which it must list anew before the next.</summary>
    public void Rebalance(Poller poller, List<Assignment> queues, long now)
    {
        if (!_pollers.Contains(poller))
        {
            GiveBack(poller, queues);
        }
        else if (IsElastic && _pollers.Count > 1)
        {
            Shed(poller, queues, now);
        }
    }

    /// <summary>Called by the watch once a period. Returns whether any poller is awake.</summary>
    public bool RelieveStalledPollers()
    {
        RelieveStalled(_pollers);
        RelieveStalled(_standIns);
        return !AllParked;
    }

    public void Dispose()
    {
        // The watch goes first, since it starts stand-ins.
        Watch?.Stop();
        _watchThread?.Join();

        Poller[] pollers = [.. _pollers, .. _standIns];
        foreach (Poller poller in pollers)
        {
            poller.Stop();
        }
        foreach (CompletionWaiter waiter in _waiters)
        {
            waiter.Stop();
        }
        _threads.JoinAll();

        IDisposable?[] parts = [.. pollers, .. _waiters, Watch];
        foreach (IDisposable? part in parts)
        {
            part?.Dispose();
        }
    }

    private static bool AreParked(List<Poller> pollers) => pollers.TrueForAll(static poller => poller.IsParked);

    private static void Give(Assignment assigned, Poller poller)
    {
        assigned.Owner = poller;
        poller.Reassign();
    }

    /// <summary>One hand of the queues, when they are dealt out evenly.</summary>
    private IPolledQueue[] DealQueues(int hand, int hands) =>
        [.. _assignments.Where(assigned => assigned.Number % hands == hand).Select(assigned => assigned.Queue)];

    private void StartThreads()
    {
        for (int number = 0; number < _pollers.Count; number++)
        {
            _threads.StartPlaced(seat: number, $"poller-{number}", _pollers[number].Run);
        }
        for (int number = 0; number < _waiters.Count; number++)
        {
            _threads.StartPlaced(seat: _pollers.Count + number, $"waiter-{number}", _waiters[number].Run);
        }
        if (Watch is not null)
        {
            _watchThread = _threads.StartBeside(seat: 0, "stall-watch", Watch.Run);
        }
    }

    /// <summary>A saturated poller sheds every second busy queue. One with time to spare sheds all, to an earlier one.</summary>
    private void Shed(Poller poller, List<Assignment> queues, long now)
    {
        lock (_lock)
        {
            double load = poller.Load.Share;
            bool saturated = load > Saturated;
            Poller? taker = saturated
                ? FindRoom(among: _pollers.Count, Comfortable, now)
                : FindRoom(among: _pollers.IndexOf(poller), Comfortable - load, now);
            int busy = 0;
            foreach (Assignment assigned in queues)
            {
                if (assigned.WasBusy)
                {
                    busy++;
                }
                bool sheds = !saturated || (assigned.WasBusy && busy % 2 == 0);
                assigned.WasBusy = false;
                if (sheds && taker is not null && assigned.Owner == poller)
                {
                    Give(assigned, taker);
                    poller.Reassign();
                }
            }
        }
    }

    private void RelieveStalled(List<Poller> pollers)
    {
        // By index, since relieving one may add a stand-in.
        for (int index = 0; index < pollers.Count; index++)
        {
            if (pollers[index].CheckForStall())
            {
                Relieve(pollers[index]);
            }
        }
    }

    private void Relieve(Poller stalled)
    {
        lock (_lock)
        {
            stalled.Reassign();

            // The poller has no fence of its own. After this one, it sees the change before it enters another queue.
            Interlocked.MemoryBarrierProcessWide();
            int holdingUp = stalled.Inside;
            if (holdingUp < 0)
            {
                return;
            }

            Poller? standIn = null;
            foreach (Assignment assigned in _assignments)
            {
                if (assigned.Owner != stalled || assigned.Number == holdingUp)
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

    /// <summary>Each that is not free is held up by a queue of its own, so there are never more than queues.</summary>
    private Poller? FindStandIn(Poller home)
    {
        foreach (Poller standIn in _standIns)
        {
            if (standIn.IsParked || standIn.IsCurrent)
            {
                return standIn;
            }
        }
        if (_standIns.Count == _assignments.Count)
        {
            return null;
        }
        return TryStartStandIn(home);
    }

    private Poller? TryStartStandIn(Poller home)
    {
        Poller? standIn = null;
        try
        {
            // The waiter may be held up by the same queue.
            standIn = new Poller(this, options, _assignments.Count, hasWaiter: false, trace: null);
            _threads.StartBeside(_pollers.IndexOf(home), "stand-in", standIn.Run);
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
            Poller poller = _pollers[index];
            (double share, long at) = poller.Load;

            // One that has not taken stock for a while is parked.
            double load = now - at > 4 * Poller.ReviewPeriod ? 0 : share;
            if (poller.IsCurrent && load < limit)
            {
                return poller;
            }
        }
        return null;
    }
}
