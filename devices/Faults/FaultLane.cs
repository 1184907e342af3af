using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Faults;

/// <summary>Decides each request's fate as it starts. An error keeps it from the disk; corruption and delay come once the disk is done.</summary>
internal sealed class FaultLane(FaultLayer layer, IDiskLane inner, int slots) : LayerLane(inner)
{
    private readonly Fate[] _fates = new Fate[slots];
    private readonly PriorityQueue<BlockRequest, long> _delayed = new(slots);
    private long _nextDeadline = long.MaxValue;
    private volatile bool _hurried;

    public long NextDeadline => Volatile.Read(ref _nextDeadline);

    public override bool NeedsAttention => Inner.NeedsAttention || IsDue;

    private bool IsDue => NextDeadline != long.MaxValue && (_hurried || NextDeadline <= Clock.Now);

    public override bool Start(BlockRequest request)
    {
        _hurried = false;
        var fate = new Fate(layer.Faults, Corruptions: 0, Delay: 0);
        for (int index = 0; index < fate.Faults.Length; index++)
        {
            ArmedFault fault = fate.Faults[index];
            if (!fault.Strikes(request))
            {
                continue;
            }
            switch (fault.Rule.Kind)
            {
                case DiskFaultKind.Delay:
                    fate.Delay += fault.Rule.Delay;
                    break;
                case DiskFaultKind.Corrupt:
                    fate.Corruptions |= 1UL << index;
                    break;
                default:
                    request.Status = RequestStatus.IoError;
                    break;
            }
        }
        _fates[request.Slot] = fate;
        return (request.Status != RequestStatus.Ok || Inner.Start(request)) && MeetFate(request);
    }

    public override BlockRequest? TryFinish()
    {
        while (Inner.TryFinish() is { } request)
        {
            if (MeetFate(request))
            {
                return request;
            }
        }
        if (!IsDue)
        {
            return null;
        }
        BlockRequest due = _delayed.Dequeue();
        Volatile.Write(ref _nextDeadline, _delayed.TryPeek(out _, out long deadline) ? deadline : long.MaxValue);
        return due;
    }

    public override void Hurry() => _hurried = true;

    /// <summary>False if the request is held back.</summary>
    private bool MeetFate(BlockRequest request)
    {
        Fate fate = _fates[request.Slot];
        for (ulong left = request.Status == RequestStatus.Ok ? fate.Corruptions : 0; left != 0; left &= left - 1)
        {
            fate.Faults[ulong.TrailingZeroCount(left)].Corrupt(request);
        }
        if (fate.Delay == 0)
        {
            return true;
        }
        long deadline = Clock.Now + fate.Delay;
        _delayed.Enqueue(request, deadline);
        if (deadline < _nextDeadline)
        {
            Volatile.Write(ref _nextDeadline, deadline);
            layer.NoteEarlierDeadline();
        }
        return false;
    }

    /// <summary><see cref="Corruptions"/> has a bit for each of <see cref="Faults"/>, which may have been replaced since.</summary>
    private record struct Fate(ArmedFault[] Faults, ulong Corruptions, long Delay);
}
