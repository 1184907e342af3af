using System.Text.Json;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Tracing;

/// <summary>Writes a trace in the Trace Event format, which Perfetto opens: a track for each thread, and a mark for each event.</summary>
internal static class TraceWriter
{
    private const int FlushThreshold = 64 << 10;

    private static readonly string[] StageNames = [.. Enum.GetNames<TraceStage>().Select(JsonNamingPolicy.SnakeCaseLower.ConvertName)];

    public static void Write(Stream destination, TraceBuffer trace, IReadOnlyList<string> diskNames, Func<int, int, GuestStamp[]> stampsOf)
    {
        using var json = new Utf8JsonWriter(destination);
        json.WriteStartObject();
        json.WriteString("displayTimeUnit", "ns");
        json.WriteStartObject("otherData");
        json.WriteNumber("droppedEvents", trace.Dropped);
        json.WriteEndObject();

        json.WriteStartArray("traceEvents");
        HashSet<int> namedThreads = [];
        long? origin = null;
        foreach (TraceEvent entry in RequestHistory.Complete(trace.Snapshot(), stampsOf))
        {
            origin ??= entry.Time;
            if (namedThreads.Add(entry.Thread))
            {
                WriteThreadName(json, entry.Thread, entry.Thread >= RequestHistory.FirstGuestThread
                    ? $"guest driver: {diskNames[entry.Disk]}, queue {entry.Queue}"
                    : trace.ThreadNames.GetValueOrDefault(entry.Thread, "control"));
            }
            WriteEvent(json, entry, origin.Value);
            if (json.BytesPending > FlushThreshold)
            {
                json.Flush();
            }
        }
        json.WriteEndArray();
        json.WriteEndObject();
    }

    private static void WriteThreadName(Utf8JsonWriter json, int thread, string name)
    {
        BeginEvent(json, "thread_name", "M", thread);
        json.WriteStartObject("args");
        json.WriteString("name", name);
        json.WriteEndObject();
        json.WriteEndObject();
    }

    private static void WriteEvent(Utf8JsonWriter json, TraceEvent entry, long origin)
    {
        BeginEvent(json, StageNames[(int)entry.Stage], "i", entry.Thread);
        json.WriteString("s", "t");
        json.WriteNumber("ts", (double)(entry.Time - origin) / Clock.Microsecond);
        json.WriteStartObject("args");
        if (entry.IsOfQueue)
        {
            json.WriteNumber("disk", entry.Disk);
            json.WriteNumber("queue", entry.Queue);
        }
        if (entry.IsOfRequest)
        {
            json.WriteNumber("request", entry.Request.Number);
            json.WriteString("type", Enum.GetName(entry.Request.Type) is { } type ? JsonNamingPolicy.SnakeCaseLower.ConvertName(type) : "unknown");
            json.WriteNumber("sector", entry.Request.Offset / BlockSpec.SectorSize);
            json.WriteNumber("bytes", entry.Request.Length);
        }
        json.WriteEndObject();
        json.WriteEndObject();
    }

    private static void BeginEvent(Utf8JsonWriter json, string name, string phase, int thread)
    {
        json.WriteStartObject();
        json.WriteString("name", name);
        json.WriteString("ph", phase);
        json.WriteNumber("pid", 1);
        json.WriteNumber("tid", thread);
    }
}
