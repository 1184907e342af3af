using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The path of a share's request on the host: out of the ring, through the server, and back into the ring.</summary>
internal sealed class ShareQueue : IPolledQueue, IDisposable
{
    private readonly Lock _lock = new();
    private readonly IShareProtocol _protocol;
    private readonly IFileServer _server;
    private readonly SyncWorker? _syncs;
    private readonly int _batch;
    private readonly RequestRing _ring;

    /// <summary>While tracing, what each slot holds.</summary>
    private readonly TracedRequest[]? _traced;

    private long _nextNumber;

    /// <summary>Without <paramref name="syncs"/>, every request is served by the poller.</summary>
    public ShareQueue(
        IShareProtocol protocol, IFileServer server, SyncWorker? syncs, Doorbells doorbells, int batch, Action<string> reportBroken)
    {
        Doorbells = doorbells;
        _protocol = protocol;
        _server = server;
        _syncs = syncs;
        _batch = batch;
        _ring = new RequestRing(ShareLimits.QueueSize, doorbells, reportBroken);
        _traced = doorbells.Trace.IsOn ? new TracedRequest[ShareLimits.QueueSize] : null;
    }

    public Doorbells Doorbells { get; }

    public long Requests { get; private set; }

    public Descriptor? StorageDoorbell => _syncs?.Doorbell;

    public bool IsWaitingForStorage => _ring.HasRequestsInFlight;

    public void Connect(QueueConnection connection) => _ring.Connect(connection);

    public bool TakeRequests()
    {
        if (!_ring.Poll())
        {
            return false;
        }
        lock (_lock)
        {
            for (int taken = 0; taken < _batch && _ring.TryTake() is { } chain; taken++)
            {
                Start(chain);
            }
            _ring.ReportIfBroken();
        }
        return true;
    }

    public bool TakeCompletions()
    {
        if (_syncs is not { HasFinished: true })
        {
            return false;
        }
        lock (_lock)
        {
            while (_syncs.TryReap(out DescriptorChain chain, out uint written))
            {
                Finish(chain, written);
            }
        }
        return true;
    }

    /// <summary>Waits for the syncs in flight. No poller may have the queue.</summary>
    public void Disconnect()
    {
        _ring.Drain(TakeCompletions);
        lock (_lock)
        {
            _ring.Disconnect();
        }
    }

    public void Dispose() => _ring.Dispose();

    private void Start(DescriptorChain chain)
    {
        if (_traced is not null)
        {
            int bytes = (int)Math.Min(chain.ReadableLength + chain.WritableLength, int.MaxValue);
            _traced[chain.Slot] = new TracedRequest(_nextNumber++, (RequestType)_protocol.TypeOf(chain), 0, bytes);
            Doorbells.Trace.Record(TraceStage.Submitted, _traced[chain.Slot]);
        }
        if (_syncs is not null && _protocol.Waits(chain))
        {
            _syncs.Start(chain);
        }
        else
        {
            Finish(chain, _server.Serve(chain));
        }
    }

    // Each is published at once, since the next may take long.
    private void Finish(DescriptorChain chain, uint written)
    {
        Requests++;
        if (_traced is not null)
        {
            Doorbells.Trace.Record(TraceStage.Done, _traced[chain.Slot]);
        }
        _ring.Finish(chain, written);
        _ring.Publish();
    }
}
