using System.Text.Json;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Tracing;

/// <summary>Writes a trace in the Trace Event format, which Perfetto opens: a mark for each event on its thread's track, and a bar for each span.</summary>
internal sealed class TraceWriter
{
    private const int FlushThreshold = 64 << 10;
    private const int FirstNamedTrack = 1 << 21;

    private static readonly string[] StageNames = [.. Enum.GetValues<TraceStage>().Select(TraceSpans.NameOf)];

    private readonly Utf8JsonWriter _json;
    private readonly TraceBuffer _trace;
    private readonly IReadOnlyList<TracedDevice> _devices;
    private readonly long _origin;
    private readonly Dictionary<(int Thread, string? Name), int> _tracks = [];

    private TraceWriter(Utf8JsonWriter json, TraceBuffer trace, IReadOnlyList<TracedDevice> devices, long origin) =>
        (_json, _trace, _devices, _origin) = (json, trace, devices, origin);

    public static void Write(Stream destination, TraceBuffer trace, IReadOnlyList<TracedDevice> devices, Func<int, int, GuestStamp[]> stampsOf)
    {
        using var json = new Utf8JsonWriter(destination);
        json.WriteStartObject();
        json.WriteString("displayTimeUnit", "ns");
        json.WriteStartObject("otherData");
        json.WriteNumber("droppedEvents", trace.Dropped);
        json.WriteEndObject();

        json.WriteStartArray("traceEvents");
        TraceEvent[] events = [.. RequestHistory.Complete(trace.Snapshot(), stampsOf)];
        var writer = new TraceWriter(json, trace, devices, origin: events.FirstOrDefault().Time);

        // A reader takes whatever has a request's number for a disk's, so the other devices' requests are only bars.
        foreach (TraceEvent entry in events.Where(entry => entry.IsOfRequest ? writer.IsOfDisk(entry) : entry.Stage <= TraceStage.Wake))
        {
            writer.WriteMark(entry);
        }
        foreach (TraceSpan span in TraceSpans.Of(events, devices, trace.ExitNames))
        {
            writer.WriteBar(span);
        }
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private bool IsOfDisk(TraceEvent entry) => _devices[entry.Disk].NameOfType is null;

    private void WriteMark(TraceEvent entry)
    {
        BeginEvent(StageNames[(int)entry.Stage], "i", TrackOf((entry.Thread, null), entry));
        _json.WriteString("s", "t");
        WriteTime("ts", entry.Time - _origin);
        _json.WriteStartObject("args");
        if (entry.IsOfQueue)
        {
            WriteQueue(entry);
        }
        if (entry.IsOfRequest)
        {
            _json.WriteNumber("request", entry.Request.Number);
            _json.WriteString("type", TraceSpans.NameOf(entry.Request.Type));
            WriteExtent(entry);
        }
        EndEvent();
    }

    private void WriteBar(TraceSpan span)
    {
        BeginEvent(span.Name, "X", TrackOf(span.Track, span.First));
        _json.WriteString("cat", span.Category);
        WriteTime("ts", span.First.Time - _origin);
        WriteTime("dur", span.End - span.First.Time);
        _json.WriteStartObject("args");
        if (span.Category == "request")
        {
            WriteQueue(span.First);
            _json.WriteNumber("number", span.First.Request.Number);
            WriteExtent(span.First);
        }
        EndEvent();
    }

    private void WriteQueue(TraceEvent entry)
    {
        if (IsOfDisk(entry))
        {
            _json.WriteNumber("disk", entry.Disk);
        }
        else
        {
            _json.WriteString("device", _devices[entry.Disk].Name);
        }
        _json.WriteNumber("queue", entry.Queue);
    }

    private void WriteExtent(TraceEvent entry)
    {
        if (IsOfDisk(entry))
        {
            _json.WriteNumber("sector", entry.Request.Offset / BlockSpec.SectorSize);
        }
        _json.WriteNumber("bytes", entry.Request.Length);
    }

    /// <summary>Names a track as it is first used.</summary>
    private int TrackOf((int Thread, string? Name) track, TraceEvent entry)
    {
        if (!_tracks.TryGetValue(track, out int number))
        {
            _tracks[track] = number = track.Name is null ? track.Thread : FirstNamedTrack + _tracks.Count;
            BeginEvent("thread_name", "M", number);
            _json.WriteStartObject("args");
            _json.WriteString("name", track.Name ?? (track.Thread >= RequestHistory.FirstGuestThread
                ? $"guest driver: {_devices[entry.Disk].Name}, queue {entry.Queue}"
                : _trace.ThreadNames.GetValueOrDefault(track.Thread, "control")));
            EndEvent();
        }
        return number;
    }

    private void WriteTime(string name, long nanoseconds) => _json.WriteNumber(name, (double)nanoseconds / Clock.Microsecond);

    private void BeginEvent(string name, string phase, int track)
    {
        _json.WriteStartObject();
        _json.WriteString("name", name);
        _json.WriteString("ph", phase);
        _json.WriteNumber("pid", 1);
        _json.WriteNumber("tid", track);
    }

    private void EndEvent()
    {
        _json.WriteEndObject();
        _json.WriteEndObject();
        if (_json.BytesPending > FlushThreshold)
        {
            _json.Flush();
        }
    }
}
