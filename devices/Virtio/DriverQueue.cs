using MiniVmm.Devices.Memory;

namespace MiniVmm.Devices.Virtio;

/// <summary>The driver's side of a split virtqueue, for exercising a device without a guest. It trusts the device.</summary>
internal sealed unsafe class DriverQueue
{
    private readonly SplitRings _rings;
    private readonly bool _eventIndex;
    private ushort _nextAvailable;
    private ushort _published;
    private ushort _nextUsed;
    private ushort _knownUsed;

    /// <summary>Starts the rings afresh, in memory that nothing else uses yet.</summary>
    public DriverQueue(GuestMemory memory, QueueLayout layout, ulong features, ushort firstIndex = 0)
    {
        _rings = SplitRings.TryMap(memory, layout) ?? throw new ArgumentException("The rings do not fit.", nameof(layout));
        _eventIndex = (features & RingFeatures.EventIndex) != 0;
        *_rings.Available = *_rings.Used = new RingHeader { Index = firstIndex };
        _rings.KickMark = _rings.InterruptMark = _nextAvailable = _published = _nextUsed = _knownUsed = firstIndex;
    }

    public Span<RingDescriptor> Descriptors => new(_rings.Descriptors, _rings.Size);

    /// <summary>A queue's three parts one after another, each on its own pages. They take less than 32 KiB.</summary>
    public static QueueLayout LayOut(GuestAddress start, int size) => new((uint)size, start, start + 0x4000, start + 0x5000);

    /// <summary>Adds a chain. The device sees it after <see cref="Publish"/>.</summary>
    public void Add(ushort head) => _rings.AvailableEntry(_nextAvailable++) = head;

    /// <summary>Returns whether the device wants a kick.</summary>
    public bool Publish()
    {
        ushort before = _published;
        Volatile.Write(ref _rings.Available->Index, _published = _nextAvailable);
        // Orders our store of the available index before our load of the device's wish.
        Interlocked.MemoryBarrier();
        return _eventIndex
            ? SplitRings.HasPassed(Volatile.Read(ref _rings.KickMark), before, _published)
            : (Volatile.Read(ref _rings.Used->Flags) & RingHeader.DoNotNotify) == 0;
    }

    public bool TryTakeUsed(out UsedElement used)
    {
        bool any = _nextUsed != _knownUsed || _nextUsed != (_knownUsed = Volatile.Read(ref _rings.Used->Index));
        used = any ? _rings.UsedEntry(_nextUsed++) : default;
        return any;
    }

    /// <summary>Asks for an interrupt at the next completion, or for none in the next 32,768. Look at the ring again afterwards.</summary>
    public void WantInterrupt(bool wanted)
    {
        Volatile.Write(ref _rings.InterruptMark, (ushort)(_nextUsed + (wanted ? 0 : SplitRings.FarAhead)));
        Volatile.Write(ref _rings.Available->Flags, wanted || _eventIndex ? (ushort)0 : RingHeader.DoNotNotify);
        // Orders our store of the wish before our next load of the used index.
        Interlocked.MemoryBarrier();
    }
}
