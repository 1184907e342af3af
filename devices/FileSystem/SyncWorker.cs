using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>A thread that serves a share's syncs, so that its other requests need not wait for the storage.</summary>
internal sealed class SyncWorker : IDisposable
{
    private const int StackBytes = 256 << 10;

    private readonly Queue<DescriptorChain> _started = new(ShareLimits.QueueSize);
    private readonly Queue<(DescriptorChain Chain, uint Written)> _finished = new(ShareLimits.QueueSize);
    private readonly Thread _thread;
    private volatile bool _hasFinished;
    private bool _stopping;

    public SyncWorker(IFileServer server)
    {
        _thread = new Thread(() => Work(server), StackBytes) { Name = "share-sync", IsBackground = true };
        _thread.Start();
    }

    /// <summary>Rings for each one that is finished.</summary>
    public EventFd Doorbell { get; } = new();

    public bool HasFinished => _hasFinished;

    public void Start(DescriptorChain chain)
    {
        lock (_started)
        {
            _started.Enqueue(chain);
            Monitor.Pulse(_started);
        }
    }

    public bool TryReap(out DescriptorChain chain, out uint written)
    {
        lock (_finished)
        {
            bool any = _finished.TryDequeue(out (DescriptorChain, uint) first);
            (chain, written) = first;
            _hasFinished = _finished.Count > 0;
            return any;
        }
    }

    public void Dispose()
    {
        lock (_started)
        {
            _stopping = true;
            Monitor.Pulse(_started);
        }
        _thread.Join();
        Doorbell.Dispose();
    }

    private void Work(IFileServer server)
    {
        while (Next() is { } chain)
        {
            uint written = server.Serve(chain);
            lock (_finished)
            {
                _finished.Enqueue((chain, written));
                _hasFinished = true;
            }
            Doorbell.Ring();
        }
    }

    private DescriptorChain? Next()
    {
        lock (_started)
        {
            while (_started.Count == 0 && !_stopping)
            {
                Monitor.Wait(_started);
            }
            return _started.Count > 0 ? _started.Dequeue() : null;
        }
    }
}
