using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The path of a share's request on the host: out of the ring, through the server, and back into the ring.</summary>
internal sealed class ShareQueue : IPolledQueue, IDisposable
{
    private readonly Lock _lock = new();
    private readonly IFileServer _server;
    private readonly SyncWorker? _syncs;
    private readonly int _batch;
    private readonly Action<string> _reportBroken;
    private readonly Mapping _segments;
    private readonly Stack<DescriptorChain> _freeSlots = new(ShareLimits.QueueSize);

    /// <summary>While tracing, what each slot holds.</summary>
    private readonly Dictionary<DescriptorChain, TracedRequest>? _traced;

    private QueueConnection? _connection;
    private long _nextNumber;
    private volatile int _waiting;

    /// <summary>Without <paramref name="syncs"/>, every request is served by the poller.</summary>
    public unsafe ShareQueue(IFileServer server, SyncWorker? syncs, Doorbells doorbells, int batch, Action<string> reportBroken)
    {
        (_server, _syncs, Doorbells, _batch, _reportBroken) = (server, syncs, doorbells, batch, reportBroken);
        _traced = doorbells.Trace.IsOn ? new(ShareLimits.QueueSize) : null;
        _segments = Mapping.Anonymous(ShareLimits.QueueSize * DescriptorChain.Capacity * sizeof(iovec));
        for (int slot = 0; slot < ShareLimits.QueueSize; slot++)
        {
            _freeSlots.Push(new DescriptorChain((iovec*)_segments.Start + (slot * DescriptorChain.Capacity)));
        }
    }

    public Doorbells Doorbells { get; }

    public long Requests { get; private set; }

    public Descriptor? StorageDoorbell => _syncs?.Doorbell;

    public bool IsWaitingForStorage => _waiting > 0;

    public void Connect(QueueConnection connection)
    {
        _connection = connection;
        Doorbells.Connect(connection);
    }

    public bool TakeRequests()
    {
        SplitQueue ring = _connection!.Ring;
        if (!ring.HasAvailable)
        {
            return false;
        }
        lock (_lock)
        {
            for (int taken = 0; taken < _batch && TryPop(ring) is { } chain; taken++)
            {
                if (_traced is not null)
                {
                    int bytes = (int)Math.Min(chain.ReadableLength + chain.WritableLength, int.MaxValue);
                    Doorbells.Trace.Record(TraceStage.Submitted, _traced[chain] = new(_nextNumber++, (RequestType)FuseMessage.OpcodeOf(chain), 0, bytes));
                }
                if (_syncs is not null && FuseMessage.Waits(chain))
                {
                    _waiting++;
                    _syncs.Start(chain);
                }
                else
                {
                    Finish(chain, _server.Serve(chain));
                }
            }
            if (ring.Fault is { } fault)
            {
                _reportBroken(fault);
                _connection.Driver.NotifyNeedsReset();
            }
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
                _waiting--;
            }
        }
        return true;
    }

    /// <summary>Waits for the syncs in flight, since their replies go to guest memory. No poller may have the queue.</summary>
    public void Disconnect()
    {
        while (IsWaitingForStorage)
        {
            if (!TakeCompletions())
            {
                Thread.Sleep(1);
            }
        }
        lock (_lock)
        {
            Doorbells.Disconnect();
            _connection = null;
        }
    }

    public void Dispose() => _segments.Dispose();

    private DescriptorChain? TryPop(SplitQueue ring)
    {
        if (_freeSlots.TryPeek(out DescriptorChain? chain))
        {
            return ring.TryPop(chain) ? _freeSlots.Pop() : null;
        }
        if (ring.HasAvailable)
        {
            ring.Break("more requests are in flight than the queue holds");
        }
        return null;
    }

    // Each is published at once, since the next may take long.
    private void Finish(DescriptorChain chain, uint written)
    {
        Requests++;
        if (_traced is not null)
        {
            Doorbells.Trace.Record(TraceStage.Done, _traced[chain]);
        }
        _connection!.Ring.AddUsed(chain.Head, written);
        _freeSlots.Push(chain);
        Doorbells.Publish(1);
    }
}
