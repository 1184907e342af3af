using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;
using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.Virtio;

/// <summary>
/// The device's side of a split virtqueue. The guest may rewrite the rings at any moment,
/// so each value is read once, and the copy is checked.
/// One thread uses it at a time, except that any may read <see cref="HasAvailable"/>.
/// </summary>
internal sealed unsafe class SplitQueue
{
    // A kick mark that was put far ahead must move on before the driver reaches it.
    private const ushort KickMarkStride = 0x1000;

    private readonly GuestMemory _memory;
    private readonly SplitRings _rings;
    private readonly bool _eventIndex;
    private readonly InflightLog? _log;

    private ushort _nextAvailable;
    private ushort _knownAvailable;
    private ushort _nextUsed;
    private ushort _usedAtLastCheck;
    private bool _kicksSuppressed;

    private SplitQueue(
        GuestMemory memory, SplitRings rings, ulong features, ushort nextAvailable, ushort nextUsed, InflightLog? log)
    {
        _memory = memory;
        _rings = rings;
        _eventIndex = (features & RingFeatures.EventIndex) != 0;
        _log = log;

        // A log knows best what was in flight, and hands those requests out again.
        bool replays = log is not null && log.Resume(nextUsed);
        _nextAvailable = replays ? nextUsed : nextAvailable;
        _knownAvailable = _nextAvailable;
        _nextUsed = nextUsed;
        _usedAtLastCheck = nextUsed;
    }

    /// <summary>How the driver broke the ring, if it did. A broken ring yields no more requests.</summary>
    public string? Fault { get; private set; }

    /// <summary>Where a later queue over the same rings must resume.</summary>
    public ushort NextAvailable => _nextAvailable;

    /// <summary>The poll itself: one load from guest memory.</summary>
    public bool HasAvailable => Volatile.Read(ref _rings.Available->Index) != _nextAvailable && Fault is null;

    /// <summary>How many requests wait, by the driver's word.</summary>
    public int AvailableCount => (ushort)(Volatile.Read(ref _rings.Available->Index) - _nextAvailable);

    public static SplitQueue? TryCreate(GuestMemory memory, QueueLayout layout, ulong features, ushort firstIndex = 0)
    {
        if (SplitRings.TryMap(memory, layout) is not { } rings)
        {
            return null;
        }
        return new SplitQueue(memory, rings, features, firstIndex, firstIndex, log: null);
    }

    /// <summary>Takes over rings that may have been in use. The used index is the ring's own.</summary>
    public static SplitQueue? TryResume(
        GuestMemory memory, QueueLayout layout, ulong features, ushort nextAvailable, InflightLog? log)
    {
        if (SplitRings.TryMap(memory, layout) is not { } rings)
        {
            return null;
        }
        ushort nextUsed = Volatile.Read(ref rings.Used->Index);
        return new SplitQueue(memory, rings, features, nextAvailable, nextUsed, log);
    }

    /// <summary>Takes over rings with nothing in flight.</summary>
    public static SplitQueue? TryCarryOver(GuestMemory memory, QueueLayout layout, ulong features)
    {
        if (SplitRings.TryMap(memory, layout) is not { } rings)
        {
            return null;
        }
        ushort next = Volatile.Read(ref rings.Used->Index);
        return new SplitQueue(memory, rings, features, next, next, log: null);
    }

    /// <summary>Before a poll, so that the next entry comes from the driver's core beside the index.</summary>
    public void PrefetchEntry() => Sse.Prefetch0(Unsafe.AsPointer(ref _rings.AvailableEntry(_nextAvailable)));

    /// <summary>Copies the next request's buffer list. False if none waits, or on a <see cref="Fault"/>.</summary>
    public bool TryPop(DescriptorChain chain)
    {
        if (Fault is not null)
        {
            return false;
        }
        if (_nextAvailable == _knownAvailable && !LookForMore())
        {
            return false;
        }
        ushort head = _log?.NextLeftOver ?? Volatile.Read(ref _rings.AvailableEntry(_nextAvailable));
        if (!TryWalk(head, chain))
        {
            return false;
        }
        _log?.Taken(head);
        _nextAvailable++;
        if (_nextAvailable % KickMarkStride == 0 && _kicksSuppressed)
        {
            SuppressKicks();
        }
        PrefetchNext();
        return true;
    }

    /// <summary>Records a finished request. The driver sees it after <see cref="PublishUsed"/>.</summary>
    public void AddUsed(ushort head, uint bytesWritten)
    {
        _rings.UsedEntry(_nextUsed) = new UsedElement { Head = head, Length = bytesWritten };
        _nextUsed++;
        _log?.Finished(head);
    }

    /// <summary>A release store: the driver that sees the index also sees the entries and the data.</summary>
    public void PublishUsed()
    {
        Volatile.Write(ref _rings.Used->Index, _nextUsed);
        _log?.Published(_nextUsed);
    }

    /// <summary>Whether the driver asked to be interrupted for what was published since the last call.</summary>
    public bool DriverWantsInterrupt()
    {
        // Orders our store of the used index before our load of the driver's wish.
        Interlocked.MemoryBarrier();
        ushort before = _usedAtLastCheck;
        _usedAtLastCheck = _nextUsed;
        if (_eventIndex)
        {
            return SplitRings.HasPassed(Volatile.Read(ref _rings.InterruptMark), before, _nextUsed);
        }
        return (Volatile.Read(ref _rings.Available->Flags) & RingHeader.DoNotNotify) == 0;
    }

    /// <summary>Tells the driver that it need not kick, because the device is looking.</summary>
    public void SuppressKicks() => SetKicks(suppressed: true);

    /// <summary>Asks for a kick at the next request. True if one slipped in first, whose kick may never come.</summary>
    public bool ArmKick()
    {
        SetKicks(suppressed: false);
        // Orders our store of the wish before our load of the available index.
        Interlocked.MemoryBarrier();
        return HasAvailable;
    }

    /// <summary>Asks for a kick only once so many requests wait, if the driver can be asked that. True if they do already.</summary>
    public bool ArmKick(int batch)
    {
        if (!_eventIndex)
        {
            return ArmKick();
        }
        _kicksSuppressed = false;
        Volatile.Write(ref _rings.KickMark, (ushort)(_nextAvailable + batch - 1));
        // Orders our store of the wish before our load of the available index.
        Interlocked.MemoryBarrier();
        return AvailableCount >= batch && Fault is null;
    }

    /// <summary>Stops the queue for good. Returns false, for the caller to pass on.</summary>
    public bool Break(string fault)
    {
        Fault = fault;
        return false;
    }

    private void SetKicks(bool suppressed)
    {
        _kicksSuppressed = suppressed;
        if (_eventIndex)
        {
            Volatile.Write(ref _rings.KickMark, (ushort)(_nextAvailable + (suppressed ? SplitRings.FarAhead : 0)));
        }
        else
        {
            Volatile.Write(ref _rings.Used->Flags, suppressed ? RingHeader.DoNotNotify : (ushort)0);
        }
    }

    private bool LookForMore()
    {
        ushort index = Volatile.Read(ref _rings.Available->Index);
        if ((ushort)(index - _nextAvailable) > _rings.Size)
        {
            return Break("the available index jumped by more than the queue holds");
        }
        _knownAvailable = index;
        return index != _nextAvailable;
    }

    /// <summary>The next request's first buffer can travel from the driver's core while this one is served.</summary>
    private void PrefetchNext()
    {
        if (_nextAvailable != _knownAvailable)
        {
            RingDescriptor* first = _rings.Descriptors + (_rings.AvailableEntry(_nextAvailable) & (_rings.Size - 1));
            Sse.Prefetch0(_memory.Find(new GuestAddress(first->Address), out _));
        }
    }

    private bool TryWalk(ushort head, DescriptorChain chain)
    {
        chain.Begin(head);
        RingDescriptor* table = _rings.Descriptors;
        uint tableSize = (uint)_rings.Size;
        uint index = head;
        bool indirect = false;

        // A chain that visits more entries than its table has must contain a loop.
        uint budget = tableSize;
        while (budget > 0)
        {
            budget--;
            if (index >= tableSize)
            {
                return Break("a descriptor index lies outside its table");
            }
            RingDescriptor descriptor = Snapshot(table + index);
            if ((descriptor.Flags & DescriptorFlags.Indirect) != 0)
            {
                table = (RingDescriptor*)_memory.Translate(new GuestAddress(descriptor.Address), descriptor.Length);
                tableSize = descriptor.Length / (uint)sizeof(RingDescriptor);
                if (indirect || table == null || descriptor.Length % sizeof(RingDescriptor) != 0)
                {
                    return Break("an indirect table is nested, ragged or outside RAM");
                }
                indirect = true;
                index = 0;
                budget = Math.Min(tableSize, DescriptorChain.Capacity);
                continue;
            }
            if (!TryAppend(descriptor, chain))
            {
                return Break("a chain has too many buffers, or a readable one after a writable one");
            }
            if ((descriptor.Flags & DescriptorFlags.Next) == 0)
            {
                return true;
            }
            index = descriptor.Next;
        }
        return Break("a descriptor chain does not end");
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool TryAppend(RingDescriptor descriptor, DescriptorChain chain)
    {
        var address = new GuestAddress(descriptor.Address);
        bool writable = (descriptor.Flags & DescriptorFlags.Write) != 0;

        // One buffer becomes several where it runs from one memory region into the next.
        uint remaining = descriptor.Length;
        while (remaining > 0)
        {
            byte* start = _memory.Find(address, out ulong contiguous);
            uint length = start == null ? remaining : (uint)Math.Min(remaining, contiguous);
            if (!chain.TryAppend(start, length, writable))
            {
                return false;
            }
            address += length;
            remaining -= length;
        }
        return true;
    }

    /// <summary>Volatile loads, so that the compiler cannot fetch a field again after it was checked.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static RingDescriptor Snapshot(RingDescriptor* shared) => new()
    {
        Address = Volatile.Read(ref shared->Address),
        Length = Volatile.Read(ref shared->Length),
        Flags = (DescriptorFlags)Volatile.Read(ref *(ushort*)&shared->Flags),
        Next = Volatile.Read(ref shared->Next),
    };
}
