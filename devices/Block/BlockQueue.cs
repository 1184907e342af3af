using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.Block;

/// <summary>The path of a request on the host: out of the ring, through the disk, and back into the ring.</summary>
internal sealed class BlockQueue : IPolledQueue, IDisposable
{
    private readonly Lock _lock = new();
    private readonly DiskShape _shape;
    private readonly DiskLog _log;
    private readonly QueueTrace _trace;
    private readonly int _batch;
    private readonly byte[] _serial = new byte[BlockSpec.SerialLength];
    private readonly Mapping _segments;

    // A stack, so that a shallow queue keeps using the few slots that are already in the cache.
    private readonly Stack<BlockRequest> _freeSlots;

    private IDiskLane _lane;
    private QueueConnection? _connection;
    private long _nextNumber;
    private int _unpublished;

    public unsafe BlockQueue(IDisk disk, Doorbells doorbells, int batch, DiskLog log, QueueTrace trace)
    {
        (_shape, Doorbells, _batch, _log, _trace) = (disk.Shape, doorbells, batch, log, trace);
        Encoding.ASCII.GetBytes(_shape.Spec.Serial ?? "", _serial);

        int slotCount = _shape.Spec.QueueSize;
        _segments = Mapping.Anonymous(slotCount * DescriptorChain.Capacity * sizeof(iovec));
        var slots = new BlockRequest[slotCount];
        for (int slot = 0; slot < slotCount; slot++)
        {
            slots[slot] = new BlockRequest(slot, new DescriptorChain((iovec*)_segments.Start + (slot * DescriptorChain.Capacity)));
        }
        _freeSlots = new Stack<BlockRequest>(slots);
        _lane = disk.OpenLane(slots);
    }

    public Doorbells Doorbells { get; }

    public QueueCounters Counters { get; } = new();

    public Descriptor? StorageDoorbell => _lane.Doorbell;

    public bool IsWaitingForStorage => _freeSlots.Count < _shape.Spec.QueueSize;

    public bool MayBlock => _lane.MayBlock;

    /// <summary>Puts a layer in front of the disk. Requests may be in flight.</summary>
    public void Wrap(IDiskLayer layer)
    {
        lock (_lock)
        {
            _lane = layer.Wrap(_lane, this);
        }
    }

    public void Connect(QueueConnection connection)
    {
        _connection = connection;
        Doorbells.Connect(connection);
    }

    public bool TakeRequests()
    {
        SplitQueue ring = _connection!.Ring;
        ring.PrefetchEntry();
        if (!ring.HasAvailable)
        {
            return false;
        }
        lock (_lock)
        {
            for (int taken = 0; taken < _batch && TryPop(ring) is { } request; taken++)
            {
                Start(request);
            }
            Publish();
            if (ring.Fault is { } fault)
            {
                _log.RingBroken(_trace.Queue, fault);
                _connection.Driver.NotifyNeedsReset();
            }
        }
        // Outside the lock, so that a completion waiter can publish meanwhile.
        _lane.Submit();
        return true;
    }

    public bool TakeCompletions()
    {
        if (!_lane.NeedsAttention)
        {
            return false;
        }
        lock (_lock)
        {
            while (_lane.TryFinish() is { } request)
            {
                Finish(request);
            }
            Publish();
        }
        _lane.Submit();
        return true;
    }

    /// <summary>Waits for what is in flight, since the storage may be writing to guest memory. No poller may have the queue.</summary>
    public void Disconnect()
    {
        while (IsWaitingForStorage)
        {
            _lane.Hurry();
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

    private BlockRequest? TryPop(SplitQueue ring)
    {
        if (_freeSlots.TryPeek(out BlockRequest? request))
        {
            return ring.TryPop(request.Chain) ? _freeSlots.Pop() : null;
        }
        if (ring.HasAvailable)
        {
            ring.Break("more requests are in flight than the queue holds");
        }
        return null;
    }

    private void Start(BlockRequest request)
    {
        request.Number = _nextNumber++;
        request.WriteThrough = (_connection!.Features & BlockFeatures.Flush) == 0;
        Trace(TraceStage.Seen, request);
        bool accepted = request.Parse(_shape);
        Trace(TraceStage.Submitted, request);
        if (accepted && request.Type == RequestType.GetId)
        {
            _lane.RewriteSerial(_serial);
            request.CopyToGuest(0, _serial.AsSpan(0, request.Length));
        }
        else if (accepted && !_lane.Start(request))
        {
            return;
        }
        Finish(request);
    }

    private void Finish(BlockRequest request)
    {
        Trace(TraceStage.Done, request);
        _connection!.Ring.AddUsed(request.Chain.Head, request.WriteStatus());
        Counters.Count(request);
        _freeSlots.Push(request);
        _unpublished++;
    }

    private void Publish()
    {
        if (_unpublished > 0)
        {
            Doorbells.Publish(_unpublished);
            _unpublished = 0;
        }
    }

    private void Trace(TraceStage stage, BlockRequest request)
    {
        if (_trace.IsOn)
        {
            _trace.Record(stage, new TracedRequest(request.Number, request.Type, request.Offset, request.Length));
        }
    }
}
