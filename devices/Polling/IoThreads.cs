using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Polling;

/// <summary>Starts a pool's threads, each on the core that the machine has chosen for it.</summary>
internal sealed class IoThreads(IoOptions options, TraceBuffer? trace)
{
    private readonly List<Thread> _started = [];

    /// <summary>Starts the thread of a seat, and throws what placing it there throws.</summary>
    public void StartPlaced(int seat, string name, Action run)
    {
        var placed = new TaskCompletionSource();
        Start(name, () =>
        {
            try
            {
                options.PlaceThread?.Invoke(seat);
            }
            catch (MiniVmmException refusal)
            {
                placed.SetException(refusal);
                return;
            }
            trace?.AddThread(name);
            placed.SetResult();
            run();
        });
        placed.Task.GetAwaiter().GetResult();
    }

    /// <summary>Starts a thread that shares a poller's seat, and so leaves the vCPUs alone.</summary>
    public Thread StartBeside(int seat, string name, Action run)
    {
        return Start(name, () =>
        {
            try
            {
                options.PlaceThread?.Invoke(seat);
            }
            catch (MiniVmmException)
            {
                // A confined process may have lost the right. The thread then runs where its maker does.
            }
            trace?.AddThread(name);
            run();
        });
    }

    /// <summary>None may be started meanwhile.</summary>
    public void JoinAll()
    {
        foreach (Thread thread in _started)
        {
            thread.Join();
        }
    }

    private Thread Start(string name, ThreadStart body)
    {
        var thread = new Thread(body) { Name = name, IsBackground = true };
        lock (_started)
        {
            thread.Start();
            _started.Add(thread);
        }
        return thread;
    }
}
