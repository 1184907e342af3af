using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;

namespace MiniVmm.Devices.Polling;

/// <summary>
/// A polled queue's ring, and a slot for each request that is out of it. Disks and shares differ only in what they do
/// between <see cref="TryTake"/> and <see cref="Finish"/>. Whatever changes it is called under the queue's lock.
/// </summary>
internal sealed class RequestRing : IDisposable
{
    private readonly Doorbells _doorbells;
    private readonly Action<string> _reportBroken;
    private readonly Mapping _segments;
    private readonly DescriptorChain[] _slots;

    // A stack, so that a shallow queue keeps using the few slots that are already in the cache.
    private readonly int[] _freeSlots;
    private volatile int _freeCount;

    private QueueConnection? _connection;
    private int _unpublished;

    public unsafe RequestRing(int size, Doorbells doorbells, Action<string> reportBroken)
    {
        _doorbells = doorbells;
        _reportBroken = reportBroken;
        _segments = Mapping.Anonymous(size * DescriptorChain.Capacity * sizeof(iovec));
        _slots = new DescriptorChain[size];
        _freeSlots = new int[size];
        for (int slot = 0; slot < size; slot++)
        {
            iovec* segments = (iovec*)_segments.Start + (slot * DescriptorChain.Capacity);
            _slots[slot] = new DescriptorChain(segments) { Slot = slot };
            _freeSlots[_freeCount++] = slot;
        }
    }

    public IReadOnlyList<DescriptorChain> Slots => _slots;

    public bool HasRequestsInFlight => _freeCount < _slots.Length;

    /// <summary>What the driver has accepted.</summary>
    public ulong Features => _connection!.Features;

    private SplitQueue Ring => _connection!.Ring;

    public void Connect(QueueConnection connection)
    {
        _connection = connection;
        _doorbells.Connect(connection);
    }

    /// <summary>Waits for what is in flight, since it may be writing to guest memory. It needs no lock.</summary>
    public void Drain(Func<bool> takeCompletions)
    {
        while (HasRequestsInFlight)
        {
            if (!takeCompletions())
            {
                Thread.Sleep(1);
            }
        }
    }

    public void Disconnect()
    {
        _doorbells.Disconnect();
        _connection = null;
    }

    /// <summary>Whether a request waits. It needs no lock.</summary>
    public bool Poll()
    {
        SplitQueue ring = Ring;
        ring.PrefetchEntry();
        return ring.HasAvailable;
    }

    /// <summary>The next request's buffers. Null if none waits, or the driver has broken the ring.</summary>
    public DescriptorChain? TryTake()
    {
        SplitQueue ring = Ring;
        int top = _freeCount - 1;
        if (top < 0)
        {
            if (ring.HasAvailable)
            {
                ring.Break("more requests are in flight than the queue holds");
            }
            return null;
        }
        DescriptorChain chain = _slots[_freeSlots[top]];
        if (!ring.TryPop(chain))
        {
            return null;
        }
        _freeCount = top;
        return chain;
    }

    /// <summary>Gives a request back. The driver sees it after <see cref="Publish"/>.</summary>
    public void Finish(DescriptorChain chain, uint bytesWritten)
    {
        Ring.AddUsed(chain.Head, bytesWritten);
        _freeSlots[_freeCount++] = chain.Slot;
        _unpublished++;
    }

    public void Publish()
    {
        if (_unpublished > 0)
        {
            _doorbells.Publish(_unpublished);
            _unpublished = 0;
        }
    }

    /// <summary>Called after a batch. A broken ring is not polled again, so each fault is reported once.</summary>
    public void ReportIfBroken()
    {
        if (Ring.Fault is { } fault)
        {
            _reportBroken(fault);
            _connection!.Driver.NotifyNeedsReset();
        }
    }

    public void Dispose() => _segments.Dispose();
}
