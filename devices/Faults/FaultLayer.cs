using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Faults;

/// <summary>A disk's faults, and the thread that ends their delays.</summary>
internal sealed class FaultLayer(DiskShape shape) : IDiskLayer
{
    public const int MaxRules = 64;

    private readonly List<(FaultLane Lane, BlockQueue Queue)> _lanes = [];
    private readonly EventFd _wake = new();
    private volatile ArmedFault[] _faults = [];
    private volatile bool _stopping;
    private Thread? _alarm;

    public ArmedFault[] Faults => _faults;

    /// <summary>Takes the place of the earlier rules. The counts start from zero.</summary>
    public void Arm(IReadOnlyList<FaultRule> rules)
    {
        lock (_lanes)
        {
            if (_alarm is null && rules.Any(rule => rule.Kind == DiskFaultKind.Delay))
            {
                _alarm = new Thread(EndDelays) { Name = "disk-delay", IsBackground = true };
                _alarm.Start();
            }
            _faults = [.. rules.Select(rule => new ArmedFault(rule))];
        }
    }

    public IDiskLane Wrap(IDiskLane inner, BlockQueue queue)
    {
        var lane = new FaultLane(this, inner, shape.Spec.QueueSize);
        _lanes.Add((lane, queue));
        return lane;
    }

    public void NoteEarlierDeadline() => _wake.Ring();

    public void Dispose()
    {
        _stopping = true;
        _wake.Ring();
        _alarm?.Join();
        _wake.Dispose();
    }

    // A poller that is awake sees a deadline pass by itself. This is for one that has parked.
    private void EndDelays()
    {
        while (!_stopping)
        {
            long next = long.MaxValue;
            foreach ((FaultLane lane, BlockQueue queue) in _lanes)
            {
                if (lane.NextDeadline <= Clock.Now)
                {
                    queue.TakeCompletions();
                }
                next = Math.Min(next, lane.NextDeadline);
            }
            _wake.WaitReadable(next == long.MaxValue ? -1 : (int)Math.Clamp(((next - Clock.Now) / Clock.Millisecond) + 1, 0, int.MaxValue));
            _wake.Clear();
        }
    }
}
