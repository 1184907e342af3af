using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Driver;

/// <summary>
/// The driver of one queue. It kicks and sleeps strictly by the protocol, so a lost wake-up on either side ends in a
/// <see cref="TimeoutException"/>. Only the members that take a <see cref="Request"/> allocate.
/// A disk has one interrupt, so only one of its queues may sleep at a time.
/// </summary>
internal sealed unsafe class FakeQueue
{
    /// <summary>Long enough for the busiest test machine: only a stall takes this long.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private const int InterruptMarkStride = 1024;

    private readonly FakeMachine _machine;
    private readonly FakeDisk _disk;
    private readonly int _index;
    private readonly long _spin;
    private readonly QueueLines* _lines;
    private readonly Stack<ushort> _free;
    private readonly PlacedRequest?[] _inFlight;

    // Our own copy of the links, since a test may scribble on the real ones.
    private readonly ushort[] _next;
    private uint _reaped;

    public FakeQueue(FakeMachine machine, FakeDisk disk, int index, QueueLayout layout, ulong features, DriverOptions options)
    {
        (_machine, _disk, _index, _spin, Layout) = (machine, disk, index, options.Spin, layout);
        Ring = new DriverQueue(machine.Memory, layout, features);
        _free = new(Enumerable.Range(0, (int)layout.Size).Reverse().Select(descriptor => (ushort)descriptor));
        _inFlight = new PlacedRequest[layout.Size];
        _next = new ushort[layout.Size];
        if (options.UseFlagPage && disk.Device.FlagPage is { } page)
        {
            _lines = page.Lines(index);
            _reaped = _lines->Host.Completed;
        }
        Announce(polling: true);
    }

    public QueueLayout Layout { get; }

    public DriverQueue Ring { get; }

    public int InFlight { get; private set; }

    /// <summary>How often the device asked for a kick, and got one.</summary>
    public long Kicks { get; private set; }

    /// <summary>How often <see cref="Reap"/> had to wait for an interrupt.</summary>
    public long Sleeps { get; private set; }

    /// <summary>Carries out one request, with nothing else in flight.</summary>
    public Reply Run(Request request)
    {
        GuestAddress mark = _machine.NextFree;
        PlacedRequest placed = Submit(request);
        Assert.Same(placed, Reap());
        _machine.NextFree = mark;
        return placed.Reply;
    }

    /// <summary>The data of a request that must succeed.</summary>
    public byte[] Succeed(Request request)
    {
        Reply reply = Run(request);
        Assert.Equal(RequestStatus.Ok, reply.Status);
        return reply.Data;
    }

    public PlacedRequest Submit(Request request)
    {
        var placed = new PlacedRequest(_machine, request);
        Add(placed);
        Publish();
        return placed;
    }

    /// <summary>Puts a request in the ring and returns its head. The device sees it after <see cref="Publish"/>.</summary>
    public ushort Add(PlacedRequest request)
    {
        ReadOnlySpan<RingDescriptor> descriptors = request.InRing;
        ushort head = 0;
        for (int at = descriptors.Length - 1; at >= 0; at--)
        {
            ushort descriptor = _free.Pop();
            Ring.Descriptors[descriptor] = descriptors[at] with { Next = _next[descriptor] = head };
            head = descriptor;
        }
        _inFlight[head] = request;
        InFlight++;
        Ring.Add(head);
        return head;
    }

    public void Publish()
    {
        // The ring's fence also orders its index before our load of the host's state.
        bool ringWantsKick = Ring.Publish();
        if (_lines == null ? ringWantsKick : Volatile.Read(ref _lines->Host.State) != (uint)HostState.Polling)
        {
            Kicks++;
            _disk.Transport.Kicks[_index].Ring();
        }
    }

    /// <summary>A finished request, which may be added again, or null.</summary>
    public PlacedRequest? TryReap()
    {
        if ((_lines != null && Volatile.Read(ref _lines->Host.Completed) == _reaped) || !Ring.TryTakeUsed(out UsedElement used))
        {
            return null;
        }
        PlacedRequest request = _inFlight[used.Head] ?? throw new InvalidOperationException($"Descriptor {used.Head} is not in flight.");
        _inFlight[used.Head] = null;
        for (int count = 0, descriptor = (int)used.Head; count < request.InRing.Length; count++, descriptor = _next[descriptor])
        {
            _free.Push((ushort)descriptor);
        }
        _reaped++;
        InFlight--;
        request.UsedLength = used.Length;
        return request;
    }

    /// <summary>Waits for the next finished request.</summary>
    public PlacedRequest Reap()
    {
        // An event index can only put the next interrupt off, so a driver that polls must keep moving it.
        if ((_reaped + 1) % InterruptMarkStride == 0)
        {
            Announce(polling: true);
        }

        long deadline = Clock.Now + _spin;
        PlacedRequest? request;
        while ((request = TryReap()) is null && Clock.Now < deadline)
        {
        }
        return request ?? Sleep();
    }

    public void ReapAll()
    {
        while (InFlight > 0)
        {
            Reap();
        }
    }

    private PlacedRequest Sleep()
    {
        Announce(polling: false);
        long deadline = Clock.Now + (long)Patience.TotalNanoseconds;
        PlacedRequest? request;
        while ((request = TryReap()) is null)
        {
            Sleeps++;
            while (!_disk.Transport.Interrupt.WaitReadable(1000))
            {
                if (Clock.Now > deadline)
                {
                    throw new TimeoutException($"No interrupt came. The request {(TryReap() is null ? "is unfinished" : "had finished")}.");
                }
            }
            _disk.Transport.Interrupt.Clear();
        }
        Announce(polling: true);
        return request;
    }

    private void Announce(bool polling)
    {
        if (_lines != null)
        {
            Volatile.Write(ref _lines->Guest.State, (uint)(polling ? GuestState.Polling : GuestState.Asleep));
        }
        // The ring's fence also orders the store above before our next look.
        Ring.WantInterrupt(!polling && _lines == null);
    }
}
