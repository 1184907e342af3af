using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>Ordinary blocking calls, made by the disk's worker threads. It works on every host.</summary>
internal sealed class SyncEngine(int slots, WorkerPool workers) : IStorageEngine
{
    private readonly Lock _finishedLock = new();
    private readonly Queue<StorageOperation> _finished = new(slots);
    private readonly EventFd _doorbell = new();
    private volatile bool _anyFinished;

    public bool NeedsAttention => _anyFinished;

    public Descriptor Doorbell => _doorbell;

    public void Enqueue(StorageOperation operation) => workers.Run(operation, this);

    public void Submit()
    {
        // There is no batch: a worker took each operation as it came.
    }

    /// <summary>Called by the worker that performed the operation.</summary>
    public void Finish(StorageOperation operation)
    {
        // Ringing under the lock keeps the doorbell open: nobody can reap the last operation and dispose of us first.
        lock (_finishedLock)
        {
            _finished.Enqueue(operation);
            _anyFinished = true;
            _doorbell.Ring();
        }
    }

    public StorageOperation? TryReap()
    {
        if (!_anyFinished)
        {
            return null;
        }
        lock (_finishedLock)
        {
            _anyFinished = _finished.Count > 1;
            return _finished.Dequeue();
        }
    }

    public void Dispose() => _doorbell.Dispose();
}
