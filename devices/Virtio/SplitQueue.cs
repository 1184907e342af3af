using System.Runtime.CompilerServices;
using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.Virtio;

/// <summary>Where the driver says that a queue's three parts are.</summary>
internal record struct QueueLayout(uint Size, GuestAddress Descriptors, GuestAddress Available, GuestAddress Used);

/// <summary>
/// The device's side of a split virtqueue (virtio 1.2, section 2.7). The rings are checked once, in
/// <see cref="TryCreate"/>. The guest may rewrite them at any moment, so each value is read once and the copy checked.
/// One thread uses it at a time, except that any may read <see cref="HasAvailable"/>.
/// </summary>
internal sealed unsafe class SplitQueue
{
    public const int MaxSize = DescriptorChain.Capacity;

    // With EVENT_IDX a device cannot turn kicks off. It can only put the next one far ahead, and keep moving it.
    private const ushort KickMarkLead = 0x8000;
    private const ushort KickMarkStride = 0x1000;

    private readonly GuestMemory _memory;
    private readonly RingDescriptor* _descriptors;
    private readonly RingHeader* _available;
    private readonly RingHeader* _used;
    private readonly bool _eventIndex;

    private ushort _nextAvailable;
    private ushort _knownAvailable;
    private ushort _nextUsed;
    private ushort _usedAtLastCheck;
    private bool _kicksSuppressed;

    private SplitQueue(GuestMemory memory, QueueLayout layout, ulong features, ushort firstIndex)
    {
        _memory = memory;
        Size = (int)layout.Size;
        _descriptors = (RingDescriptor*)memory.Translate(layout.Descriptors, layout.Size * 16UL);
        _available = (RingHeader*)memory.Translate(layout.Available, 6 + (layout.Size * 2UL));
        _used = (RingHeader*)memory.Translate(layout.Used, 6 + (layout.Size * 8UL));
        _eventIndex = (features & RingFeatures.EventIndex) != 0;
        _nextAvailable = _knownAvailable = _nextUsed = _usedAtLastCheck = firstIndex;
    }

    public int Size { get; }

    /// <summary>How the driver broke the ring, if it did. A broken ring yields no more requests.</summary>
    public string? Fault { get; private set; }

    /// <summary>Where a later queue over the same rings must resume.</summary>
    public ushort NextAvailable => _nextAvailable;

    /// <summary>The poll itself: one load from guest memory.</summary>
    public bool HasAvailable => Volatile.Read(ref _available->Index) != _nextAvailable && Fault is null;

    private ushort* AvailableEntries => (ushort*)(_available + 1);

    private UsedElement* UsedEntries => (UsedElement*)(_used + 1);

    private ref ushort InterruptMark => ref AvailableEntries[Size];

    private ref ushort KickMark => ref *(ushort*)(UsedEntries + Size);

    /// <summary>Null unless the size is a power of two and each part is aligned and lies in RAM.</summary>
    public static SplitQueue? TryCreate(GuestMemory memory, QueueLayout layout, ulong features, ushort firstIndex = 0)
    {
        if (!uint.IsPow2(layout.Size) || layout.Size > MaxSize)
        {
            return null;
        }
        var queue = new SplitQueue(memory, layout, features, firstIndex);
        return IsUsable(queue._descriptors, 16) && IsUsable(queue._available, 2) && IsUsable(queue._used, 4) ? queue : null;

        static bool IsUsable(void* part, uint alignment) => part != null && (nuint)part % alignment == 0;
    }

    /// <summary>Copies the next request's buffer list into <paramref name="chain"/>. False if none waits, or on a <see cref="Fault"/>.</summary>
    public bool TryPop(DescriptorChain chain)
    {
        if (Fault is not null || (_nextAvailable == _knownAvailable && !LookForMore()))
        {
            return false;
        }
        ushort head = Volatile.Read(ref AvailableEntries[_nextAvailable & (Size - 1)]);
        if (!TryWalk(head, chain))
        {
            return false;
        }
        if (++_nextAvailable % KickMarkStride == 0 && _kicksSuppressed)
        {
            SuppressKicks();
        }
        return true;
    }

    /// <summary>Records a finished request. The driver sees it after <see cref="PublishUsed"/>.</summary>
    public void AddUsed(ushort head, uint bytesWritten) =>
        UsedEntries[_nextUsed++ & (Size - 1)] = new UsedElement { Head = head, Length = bytesWritten };

    /// <summary>A release store: the driver that sees the index also sees the entries and the data.</summary>
    public void PublishUsed() => Volatile.Write(ref _used->Index, _nextUsed);

    /// <summary>Whether the driver asked to be interrupted for what was published since the last call.</summary>
    public bool DriverWantsInterrupt()
    {
        // Orders our store of the used index before our load of the driver's wish.
        Interlocked.MemoryBarrier();
        ushort before = _usedAtLastCheck;
        _usedAtLastCheck = _nextUsed;
        return _eventIndex
            ? (ushort)(_nextUsed - Volatile.Read(ref InterruptMark) - 1) < (ushort)(_nextUsed - before)
            : (Volatile.Read(ref _available->Flags) & RingHeader.DoNotNotify) == 0;
    }

    /// <summary>Tells the driver that it need not kick, because the device is looking.</summary>
    public void SuppressKicks() => SetKicks(suppressed: true);

    /// <summary>Asks for a kick at the next request. Returns true if one slipped in first, whose kick may never come.</summary>
    public bool ArmKick()
    {
        SetKicks(suppressed: false);
        // Orders our store of the wish before our load of the available index.
        Interlocked.MemoryBarrier();
        return HasAvailable;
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
            Volatile.Write(ref KickMark, (ushort)(_nextAvailable + (suppressed ? KickMarkLead : 0)));
        }
        else
        {
            Volatile.Write(ref _used->Flags, suppressed ? RingHeader.DoNotNotify : (ushort)0);
        }
    }

    private bool LookForMore()
    {
        ushort index = Volatile.Read(ref _available->Index);
        if ((ushort)(index - _nextAvailable) > Size)
        {
            return Break("the available index jumped by more than the queue holds");
        }
        _knownAvailable = index;
        return index != _nextAvailable;
    }

    private bool TryWalk(ushort head, DescriptorChain chain)
    {
        chain.Begin(head);
        RingDescriptor* table = _descriptors;
        uint tableSize = (uint)Size;
        uint index = head;
        bool indirect = false;

        // A chain that visits more entries than its table has must contain a loop.
        for (uint budget = tableSize; budget-- > 0;)
        {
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
                (indirect, index, budget) = (true, 0, Math.Min(tableSize, DescriptorChain.Capacity));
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
        for (uint remaining = descriptor.Length; remaining > 0;)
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
