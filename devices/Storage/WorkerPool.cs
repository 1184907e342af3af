namespace MiniVmm.Devices.Storage;

/// <summary>Threads that may block on one disk's storage, so that no poller has to, and no other disk waits.</summary>
internal sealed class WorkerPool : IDisposable
{
    private const int ThreadCount = 16;
    private const int StackBytes = 256 << 10;

    private readonly Queue<(StorageOperation Operation, SyncEngine Engine)> _jobs;
    private readonly Thread[] _threads = new Thread[ThreadCount];
    private bool _stopping;

    public WorkerPool(int capacity)
    {
        _jobs = new(capacity);
        for (int index = 0; index < _threads.Length; index++)
        {
            _threads[index] = new Thread(Work, StackBytes) { Name = "disk-worker", IsBackground = true };
            _threads[index].Start();
        }
    }

    public void Run(StorageOperation operation, SyncEngine engine)
    {
        lock (_jobs)
        {
            _jobs.Enqueue((operation, engine));
            Monitor.Pulse(_jobs);
        }
    }

    public void Dispose()
    {
        lock (_jobs)
        {
            _stopping = true;
            Monitor.PulseAll(_jobs);
        }
        Array.ForEach(_threads, thread => thread.Join());
    }

    private void Work()
    {
        while (NextJob() is var (operation, engine))
        {
            operation.Perform();
            engine.Finish(operation);
        }
    }

    private (StorageOperation, SyncEngine)? NextJob()
    {
        lock (_jobs)
        {
            while (_jobs.Count == 0 && !_stopping)
            {
                Monitor.Wait(_jobs);
            }
            return _jobs.Count > 0 ? _jobs.Dequeue() : null;
        }
    }
}
