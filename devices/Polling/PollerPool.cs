using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Polling;

/// <summary>A queue, and the poller that has it while the driver has it running.</summary>
internal sealed class Assignment(IPolledQueue queue)
{
    public IPolledQueue Queue => queue;

    public Poller? Owner { get; set; }

    /// <summary>It had work since its poller's last review.</summary>
    public bool WasBusy { get; set; }
}

/// <summary>
/// The I/O threads that all devices share. Queues start on one poller, spread out when it is saturated, and gather
/// again when the load falls, so that no more threads spin than the load needs. Only a queue's owner gives it away.
/// </summary>
internal sealed class PollerPool(IoOptions options, TraceBuffer? trace) : IDisposable
{
    // The gap between these keeps a queue from moving to and fro.
    private const double Saturated = 0.85;
    private const double Comfortable = 0.5;

    private readonly Lock _lock = new();
    private readonly List<Assignment> _assignments = [];
    private readonly List<Poller> _pollers = [];
    private readonly List<CompletionWaiter> _waiters = [];
    private readonly List<Thread> _threads = [];

    public IReadOnlyList<Poller> Pollers => _pollers;

    public IReadOnlyList<CompletionWaiter> Waiters => _waiters;

    /// <summary>How many pollers have a queue at the moment.</summary>
    public int PollersInUse => _pollers.Count(poller => _assignments.Exists(assigned => assigned.Owner == poller));

    // Threads that never spin cost nothing when idle, so there is no reason to gather their queues.
    private bool IsElastic => options.Tuning.Elastic && options.Mode != IoMode.Interrupt;

    /// <summary>Makes a queue known, before <see cref="Start"/>.</summary>
    public void Register(IPolledQueue queue) => _assignments.Add(new Assignment(queue));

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
        _pollers.ForEach(poller => StartThread($"poller-{_threads.Count}", poller.Run));
        _waiters.ForEach(waiter => StartThread($"waiter-{_threads.Count - count}", waiter.Run));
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
            (owner, assigned.Owner) = (assigned.Owner!, null);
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

    public void Dispose()
    {
        _pollers.ForEach(poller => poller.Stop());
        _waiters.ForEach(waiter => waiter.Stop());
        _threads.ForEach(thread => thread.Join());
        _pollers.ForEach(poller => poller.Dispose());
        _waiters.ForEach(waiter => waiter.Dispose());
    }

    private static void Give(Assignment assigned, Poller poller)
    {
        assigned.Owner = poller;
        poller.Reassign();
    }

    private Assignment AssignmentOf(IPolledQueue queue) => _assignments.First(assigned => assigned.Queue == queue);

    /// <summary>The first of the first <paramref name="among"/> pollers whose load is under a limit.</summary>
    private Poller? FindRoom(int among, double limit, long now)
    {
        for (int index = 0; index < among; index++)
        {
            (double share, long at) = _pollers[index].Load;
            if ((now - at > 4 * Poller.ReviewPeriod ? 0 : share) < limit)
            {
                return _pollers[index];
            }
        }
        return null;
    }

    private void StartThread(string name, Action run)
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
