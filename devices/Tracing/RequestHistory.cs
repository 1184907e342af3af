namespace MiniVmm.Devices.Tracing;

/// <summary>When the driver queued and ended one request, in nanoseconds of the guest's clock.</summary>
internal struct GuestStamp
{
    public long Queued;
    public long Ended;
}

/// <summary>Rebuilds what recording leaves implicit, to keep it cheap: which request each event is about, and the guest's stages.</summary>
internal static class RequestHistory
{
    /// <summary>Guest tracks are numbered from here, clear of the host's thread numbers.</summary>
    public const int FirstGuestThread = 1 << 20;

    public static IEnumerable<TraceEvent> Complete(TraceEvent[] recorded, Func<int, int, GuestStamp[]> stampsOf) => recorded
        .Where(entry => !entry.IsOfRequest)
        .Concat(recorded
            .Where(entry => entry.IsOfRequest)
            .GroupBy(entry => (entry.Disk, entry.Queue))
            .SelectMany(queue => OfQueue(queue, stampsOf(queue.Key.Disk, queue.Key.Queue))))
        .OrderBy(entry => entry.Time);

    private static List<TraceEvent> OfQueue(IEnumerable<TraceEvent> recorded, GuestStamp[] stamps)
    {
        List<TraceEvent> events = [];
        List<TraceEvent> unpublished = [];
        List<(long Seen, TraceEvent Published)> completions = [];
        Dictionary<long, TraceEvent> seen = [];
        foreach (TraceEvent entry in recorded)
        {
            switch (entry.Stage)
            {
                case TraceStage.Seen:
                    seen[entry.Request.Number] = entry;
                    break;
                case TraceStage.Submitted:
                    // Only now has a disk's request been parsed. Other devices start here.
                    if (!seen.TryAdd(entry.Request.Number, entry))
                    {
                        events.Add(seen[entry.Request.Number] with { Request = entry.Request });
                    }
                    events.Add(entry);
                    break;
                case TraceStage.Done:
                    events.Add(entry);
                    unpublished.Add(entry);
                    break;
                case TraceStage.Published:
                    // One publication covers everything that was done since the last.
                    completions.AddRange(unpublished.Select(done => (seen[done.Request.Number].Time, entry with { Request = done.Request })));
                    unpublished.Clear();
                    break;
            }
        }
        events.AddRange(completions.Select(completion => completion.Published));
        events.AddRange(GuestStages(completions, stamps));
        return events;
    }

    /// <summary>
    /// The guest's clock differs from ours by an unknown constant. But each request was queued before we saw it and
    /// ended after we published it, which bounds that constant from both sides: the middle is taken.
    /// </summary>
    private static IEnumerable<TraceEvent> GuestStages(List<(long Seen, TraceEvent Published)> completions, GuestStamp[] stamps)
    {
        var stamped = completions.Zip(stamps, (host, guest) => (host.Seen, host.Published, Guest: guest))
            .Where(request => request.Guest is { Queued: > 0, Ended: > 0 })
            .ToList();
        if (stamped.Count == 0)
        {
            yield break;
        }
        long skew = (stamped.Min(request => request.Seen - request.Guest.Queued) / 2)
            + (stamped.Max(request => request.Published.Time - request.Guest.Ended) / 2);
        foreach ((long seen, TraceEvent published, GuestStamp guest) in stamped)
        {
            TraceEvent inGuest = published with { Thread = FirstGuestThread + (published.Disk << 8) + published.Queue };
            // The clocks also drift a little, which must not reorder the stages.
            yield return inGuest with { Stage = TraceStage.Queued, Time = Math.Min(guest.Queued + skew, seen - 1) };
            yield return inGuest with { Stage = TraceStage.Ended, Time = Math.Max(guest.Ended + skew, published.Time + 1) };
        }
    }
}
