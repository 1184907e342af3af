using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Tracing;

/// <summary>How a trace names a device, and the types of its requests.</summary>
/// <param name="Name">As in the counters.</param>
/// <param name="NameOfType">Null for a disk.</param>
internal sealed record TracedDevice(string Name, Func<uint, string>? NameOfType = null);

/// <summary>A stretch of time on a track. Spans on one track nest or follow each other, but never overlap.</summary>
/// <param name="Track">A thread's number, or a track's name.</param>
/// <param name="Category">request, stage, sleep, contention or exit.</param>
/// <param name="Name">What the bar says.</param>
/// <param name="First">The event with which it starts.</param>
/// <param name="End">By the same clock.</param>
internal sealed record TraceSpan((int Thread, string? Name) Track, string Category, string Name, TraceEvent First, long End);

/// <summary>Joins a trace's moments into the spans that a viewer draws as bars.</summary>
internal static class TraceSpans
{
    /// <param name="events">In time order.</param>
    /// <param name="devices">By their number in the events.</param>
    /// <param name="exitNames">Likewise.</param>
    public static IEnumerable<TraceSpan> Of(IReadOnlyList<TraceEvent> events, IReadOnlyList<TracedDevice> devices, IReadOnlyList<string> exitNames) =>
    [
        .. events.Where(entry => entry.IsOfRequest).GroupBy(entry => (entry.Disk, entry.Queue)).SelectMany(queue => OfQueue(queue, devices[queue.Key.Disk])),
        .. events.Where(entry => entry.Stage is TraceStage.Park or TraceStage.Wake).GroupBy(entry => entry.Thread).SelectMany(Sleeps),
        .. events.Where(entry => entry.Stage is TraceStage.GiveWay or TraceStage.TakeBack).GroupBy(entry => entry.Thread)
            .SelectMany(poller => Retreats(poller, traceEnd: events[^1].Time)),
        .. from exit in events
           where exit.Stage == TraceStage.Exit
           select new TraceSpan((0, $"vCPU {exit.Thread}: exits"), "exit", exitNames[(int)exit.Request.Number], exit, exit.Time + exit.Request.Offset),
    ];

    public static string NameOfType(TracedDevice device, RequestType type) => device.NameOfType?.Invoke((uint)type) ?? NameOf(type);

    public static string NameOf<T>(T value)
        where T : struct, Enum => Enum.GetName(value) is { } name ? System.Text.Json.JsonNamingPolicy.SnakeCaseLower.ConvertName(name) : "unknown";

    /// <summary>Requests that are in flight together go on further lanes of the queue's track.</summary>
    private static IEnumerable<TraceSpan> OfQueue(IEnumerable<TraceEvent> queue, TracedDevice device)
    {
        List<long> laneEnds = [];
        foreach (TraceEvent[] stages in queue.GroupBy(entry => entry.Request.Number).Select(request => request.ToArray()))
        {
            int lane = laneEnds.FindIndex(end => end < stages[0].Time);
            if (lane < 0)
            {
                lane = laneEnds.Count;
                laneEnds.Add(0);
            }

            laneEnds[lane] = stages[^1].Time;
            (int, string) track = (0, $"{device.Name}, queue {stages[0].Queue}{(lane == 0 ? "" : $", lane {lane + 1}")}");
            yield return new TraceSpan(track, "request", NameOfType(device, stages[0].Request.Type), stages[0], stages[^1].Time);
            foreach ((TraceEvent start, TraceEvent end) in stages.Zip(stages.Skip(1)))
            {
                yield return new TraceSpan(track, "stage", NameOfStage(start.Stage), start, end.Time);
            }
        }
    }

    private static string NameOfStage(TraceStage start) => start switch
    {
        TraceStage.Queued => "in the ring",
        TraceStage.Seen => "being checked",
        TraceStage.Submitted => "being served",
        TraceStage.Done => "being published",
        _ => "waiting for the guest",
    };

    private static IEnumerable<TraceSpan> Retreats(IEnumerable<TraceEvent> poller, long traceEnd) =>
        from pair in poller.Chunk(2)
        let end = pair.Length == 2 ? pair[1].Time : traceEnd
        select new TraceSpan((pair[0].Thread, "a poller's core"), "contention", "giving way", pair[0], end);

    private static IEnumerable<TraceSpan> Sleeps(IEnumerable<TraceEvent> poller) =>
        from pair in poller.Zip(poller.Skip(1))
        where pair.First.Stage == TraceStage.Park
        select new TraceSpan((pair.First.Thread, null), "sleep", "asleep", pair.First, pair.Second.Time);
}
