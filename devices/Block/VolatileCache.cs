using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>
/// Makes a disk act as if it had a write cache that a power cut can lose. Writes go to the image as ever, so only
/// <see cref="Lose"/> ever takes one back, and only one that no flush has covered.
/// </summary>
internal sealed class VolatileCache(DiskImage image, int pages = VolatileCache.DefaultPages) : IDiskLayer
{
    private const int DefaultPages = (32 << 20) / Mapping.PageSize;

    /// <summary>A longer discard empties the cache, or one of a whole disk would have to read it all.</summary>
    private const int MaxZeroedBytes = 1 << 20;

    private readonly Lock _lock = new();
    private readonly UndoLog _undo = new(image.Reopen(), pages);
    private readonly List<BlockQueue> _queues = [];
    private int _changesInFlight;
    private bool _isOff;

    public IDiskLane Wrap(IDiskLane inner, BlockQueue queue)
    {
        _queues.Add(queue);
        return new Lane(this, inner, image.Spec.QueueSize);
    }

    /// <summary>No request starts or completes after this.</summary>
    public void SwitchOff()
    {
        lock (_lock)
        {
            _isOff = true;
        }
    }

    /// <summary>Takes a seeded choice of the unflushed writes out of the image. The disk must be off.</summary>
    public void Lose(int seed)
    {
        while (Volatile.Read(ref _changesInFlight) > 0)
        {
            foreach (BlockQueue queue in _queues)
            {
                queue.TakeCompletions();
            }
            Thread.Sleep(1);
        }

        // The first draws of neighbouring seeds are alike, so the seed is scattered.
        var random = new Random((int)(((ulong)seed + 1) * 0x9E37_79B9_7F4A_7C15 >> 33));
        lock (_lock)
        {
            if (!_undo.TryLoseSome(random))
            {
                throw image.Spec.Refusal($"the cut cannot be written to it: {Errno.Describe(Errno.Last)}. Check that its storage works and has room");
            }
        }
    }

    public void Dispose() => _undo.Dispose();

    /// <summary>False if the power is off. <paramref name="covered"/> is what a flush that starts now makes safe.</summary>
    private bool TryAdmit(BlockRequest request, out long covered)
    {
        lock (_lock)
        {
            covered = _undo.End;
            if (_isOff || !request.ChangesDisk)
            {
                return !_isOff;
            }

            _changesInFlight++;
            if (request.WriteThrough || (request.Type != RequestType.Write && request.Length > MaxZeroedBytes))
            {
                _undo.Forget(_undo.End);
            }
            else
            {
                _undo.Remember(request.Offset, request.Length);
            }
            return true;
        }
    }

    /// <summary>False if the power went first, so that the guest must not hear of it.</summary>
    private bool TryComplete(BlockRequest request, long covered)
    {
        lock (_lock)
        {
            if (request.ChangesDisk)
            {
                _changesInFlight--;
            }
            if (!_isOff && request is { Type: RequestType.Flush, Status: RequestStatus.Ok })
            {
                _undo.Forget(covered);
            }
            return !_isOff;
        }
    }

    private sealed class Lane(VolatileCache cache, IDiskLane inner, int slots) : LayerLane(inner)
    {
        private readonly long[] _covered = new long[slots];
        private readonly Queue<BlockRequest> _unanswered = new(slots);
        private volatile bool _hurried;

        public override bool NeedsAttention => Inner.NeedsAttention || (_hurried && _unanswered.Count > 0);

        public override bool MayBlock => true;

        public override bool Start(BlockRequest request)
        {
            _hurried = false;
            if (!cache.TryAdmit(request, out long covered))
            {
                _unanswered.Enqueue(request);
                return false;
            }
            _covered[request.Slot] = covered;
            return Inner.Start(request) && MayAnswer(request);
        }

        public override BlockRequest? TryFinish()
        {
            while (Inner.TryFinish() is { } request)
            {
                if (MayAnswer(request))
                {
                    return request;
                }
            }
            if (!_hurried || !_unanswered.TryDequeue(out BlockRequest? abandoned))
            {
                return null;
            }
            abandoned.Status = RequestStatus.IoError;
            return abandoned;
        }

        public override void Hurry()
        {
            _hurried = true;
            Inner.Hurry();
        }

        private bool MayAnswer(BlockRequest request)
        {
            if (cache.TryComplete(request, _covered[request.Slot]))
            {
                return true;
            }
            _unanswered.Enqueue(request);
            return false;
        }
    }
}
