using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>The path of a request on the host: out of the ring, through the disk, and back into the ring.</summary>
internal sealed class BlockQueue : IPolledQueue, IDisposable
{
    private const int CacheLine = 64;

    private readonly Lock _lock = new();
    private readonly DiskShape _shape;
    private readonly QueueTrace _trace;
    private readonly byte[] _serial = new byte[BlockSpec.SerialLength];
    private readonly RequestRing _ring;
    private readonly BlockRequest[] _requests;
    private readonly BlockRequest[] _batch;

    private IDiskLane _lane;
    private long _nextNumber;

    public BlockQueue(IDisk disk, Doorbells doorbells, int batch, DiskLog log, QueueTrace trace)
    {
        Doorbells = doorbells;
        _shape = disk.Shape;
        _trace = trace;
        _batch = new BlockRequest[batch];
        Encoding.ASCII.GetBytes(_shape.Spec.Serial ?? "", _serial);
        _ring = new RequestRing(_shape.Spec.QueueSize, doorbells, fault => log.RingBroken(trace.Queue, fault));
        _requests = [.. _ring.Slots.Select(chain => new BlockRequest(chain.Slot, chain))];
        _lane = disk.OpenLane(_requests);
    }

    public Doorbells Doorbells { get; }

    public QueueCounters Counters { get; } = new();

    public Descriptor? StorageDoorbell => _lane.Doorbell;

    public bool IsWaitingForStorage => _ring.HasRequestsInFlight;

    public bool MayBlock => _lane.MayBlock;

    /// <summary>Puts a layer in front of the disk. Requests may be in flight.</summary>
    public void Wrap(IDiskLayer layer)
    {
        lock (_lock)
        {
            _lane = layer.Wrap(_lane, this);
        }
    }

    public void Connect(QueueConnection connection) => _ring.Connect(connection);

    public bool TakeRequests()
    {
        if (!_ring.Poll())
        {
            return false;
        }
        lock (_lock)
        {
            ReadOnlySpan<BlockRequest> batch = TakeBatch();
            foreach (BlockRequest request in batch)
            {
                Parse(request);
            }
            StartAll(batch);
            _ring.Publish();
            _ring.ReportIfBroken();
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
            _ring.Publish();
        }
        _lane.Submit();
        return true;
    }

    /// <summary>Waits for the requests in flight. No poller may have the queue.</summary>
    public void Disconnect()
    {
        _ring.Drain(() =>
        {
            _lane.Hurry();
            return TakeCompletions();
        });
        lock (_lock)
        {
            _ring.Disconnect();
        }
    }

    public void Dispose() => _ring.Dispose();

    private ReadOnlySpan<BlockRequest> TakeBatch()
    {
        int count = 0;
        while (count < _batch.Length && _ring.TryTake() is { } chain)
        {
            _batch[count++] = _requests[chain.Slot];
        }
        return _batch.AsSpan(0, count);
    }

    private void Parse(BlockRequest request)
    {
        request.Number = _nextNumber++;
        request.WriteThrough = (_ring.Features & BlockFeatures.Flush) == 0;
        Trace(TraceStage.Seen, request);
        request.Parse(_shape);

        // One line each is enough to have the CPU look up all of a batch's pages at once.
        _lane.Prefetch(request, CacheLine);
    }

    /// <summary>A cached read mostly waits for RAM, so its data travels while the one before it is served.</summary>
    private void StartAll(ReadOnlySpan<BlockRequest> batch)
    {
        for (int index = 0; index < batch.Length; index++)
        {
            if (index + 1 < batch.Length)
            {
                _lane.Prefetch(batch[index + 1], Mapping.PageSize);
            }
            Start(batch[index]);
        }
    }

    private void Start(BlockRequest request)
    {
        bool accepted = request.Status == RequestStatus.Ok;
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
        Counters.Count(request);
        _ring.Finish(request.Chain, request.WriteStatus());
    }

    private void Trace(TraceStage stage, BlockRequest request)
    {
        if (_trace.IsOn)
        {
            _trace.Record(stage, new TracedRequest(request.Number, request.Type, request.Offset, request.Length));
        }
    }
}
