using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.Virtio;

/// <summary>Where the driver says that a queue's three parts are.</summary>
internal record struct QueueLayout(uint Size, GuestAddress Descriptors, GuestAddress Available, GuestAddress Used);

/// <summary>The memory of a split virtqueue (virtio 1.2, section 2.7). It is checked once, so no index can leave it.</summary>
internal readonly unsafe struct SplitRings
{
    public const int MaxSize = DescriptorChain.Capacity;

    /// <summary>With EVENT_IDX a side cannot turn notifications off. It can only put its mark this far ahead.</summary>
    public const ushort FarAhead = 0x8000;

    private SplitRings(GuestMemory memory, QueueLayout layout)
    {
        // Each ring is a header, its entries, and the other direction's mark.
        ulong framing = (ulong)sizeof(RingHeader) + sizeof(ushort);
        Size = (int)layout.Size;
        Descriptors = (RingDescriptor*)memory.Translate(layout.Descriptors, layout.Size * (uint)sizeof(RingDescriptor));
        Available = (RingHeader*)memory.Translate(layout.Available, framing + (layout.Size * sizeof(ushort)));
        Used = (RingHeader*)memory.Translate(layout.Used, framing + (layout.Size * (uint)sizeof(UsedElement)));
    }

    public int Size { get; }

    public RingDescriptor* Descriptors { get; }

    public RingHeader* Available { get; }

    public RingHeader* Used { get; }

    /// <summary>The used index that the driver wants an interrupt for.</summary>
    public ref ushort InterruptMark => ref ((ushort*)(Available + 1))[Size];

    /// <summary>The available index that the device wants a kick for.</summary>
    public ref ushort KickMark => ref *(ushort*)((UsedElement*)(Used + 1) + Size);

    /// <summary>Null unless the size is a power of two and each part is aligned and lies in RAM.</summary>
    public static SplitRings? TryMap(GuestMemory memory, QueueLayout layout)
    {
        var rings = new SplitRings(memory, layout);
        return uint.IsPow2(layout.Size) && layout.Size <= MaxSize
            && IsUsable(rings.Descriptors, 16) && IsUsable(rings.Available, 2) && IsUsable(rings.Used, 4) ? rings : null;

        static bool IsUsable(void* part, uint alignment) => part != null && (nuint)part % alignment == 0;
    }

    /// <summary>Whether an index that moved from <paramref name="before"/> to <paramref name="now"/> passed a mark.</summary>
    public static bool HasPassed(ushort mark, ushort before, ushort now) => (ushort)(mark - before) < (ushort)(now - before);

    public ref ushort AvailableEntry(ushort index) => ref ((ushort*)(Available + 1))[index & (Size - 1)];

    public ref UsedElement UsedEntry(ushort index) => ref ((UsedElement*)(Used + 1))[index & (Size - 1)];
}
