using System.Collections.Concurrent;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Tracing;

/// <summary>In the order in which a request meets them, followed by what happens between requests.</summary>
internal enum TraceStage : byte
{
    /// <summary>The entry is still being written.</summary>
    None,
    Queued,
    Seen,
    Submitted,
    Done,
    Published,
    Ended,
    Kick,
    Interrupt,
    Park,
    Wake,

    /// <summary>A poller starts to give way to others who want its core, and stops.</summary>
    GiveWay,
    TakeBack,

    /// <summary>Its thread is the vCPU's index. Its request holds the index of its name as the number, and its length in time as the offset.</summary>
    Exit,
}

internal readonly record struct TracedRequest(long Number, RequestType Type, long Offset, int Length);

internal struct TraceEvent
{
    public long Time;
    public TracedRequest Request;
    public int Thread;
    public byte Disk;
    public byte Queue;
    public TraceStage Stage;

    public readonly bool IsOfRequest => Stage < TraceStage.Kick;

    public readonly bool IsOfQueue => Stage < TraceStage.Park;
}

/// <summary>Events in memory that was set aside in advance. When it is full, later ones are counted and dropped.</summary>
internal sealed unsafe class TraceBuffer(int capacity = TraceBuffer.DefaultCapacity) : IDisposable
{
    public const int DefaultCapacity = 1 << 19;

    private readonly Mapping _events = Mapping.Anonymous((long)capacity * sizeof(TraceEvent));
    private readonly ConcurrentDictionary<int, string> _threadNames = new();
    private readonly List<string> _exitNames = [];
    private long _offered;

    public long Dropped => Math.Max(0, Volatile.Read(ref _offered) - capacity);

    public IReadOnlyDictionary<int, string> ThreadNames => _threadNames;

    public string[] ExitNames
    {
        get
        {
            lock (_exitNames)
            {
                return [.. _exitNames];
            }
        }
    }

    public void AddThread(string name) => _threadNames[Environment.CurrentManagedThreadId] = name;

    public void Record(TraceStage stage, int disk = 0, int queue = 0, in TracedRequest request = default) =>
        Add(stage, new TraceEvent { Time = Clock.Now, Request = request, Thread = Environment.CurrentManagedThreadId, Disk = (byte)disk, Queue = (byte)queue });

    /// <summary>An exit is recorded some time after it has ended.</summary>
    public void RecordExit(int vcpu, long time, long duration, string name)
    {
        lock (_exitNames)
        {
            if (!_exitNames.Contains(name))
            {
                _exitNames.Add(name);
            }
            Add(TraceStage.Exit, new TraceEvent { Time = time, Request = new TracedRequest(_exitNames.IndexOf(name), default, duration, 0), Thread = vcpu });
        }
    }

    public void CountDropped(long events) => Interlocked.Add(ref _offered, events);

    /// <summary>A copy of the events that are whole so far.</summary>
    public TraceEvent[] Snapshot()
    {
        var events = (TraceEvent*)_events.Start;
        int count = 0;
        while (count < capacity && Volatile.Read(ref *(byte*)&events[count].Stage) != (byte)TraceStage.None)
        {
            count++;
        }
        return new ReadOnlySpan<TraceEvent>(events, count).ToArray();
    }

    public void Dispose() => _events.Dispose();

    private void Add(TraceStage stage, in TraceEvent stageless)
    {
        long index = Interlocked.Increment(ref _offered) - 1;
        if (index < capacity)
        {
            TraceEvent* entry = (TraceEvent*)_events.Start + index;
            *entry = stageless;
            // The stage comes last, and marks the entry as whole.
            Volatile.Write(ref *(byte*)&entry->Stage, (byte)stage);
        }
    }
}

/// <summary>Records one queue's events. With tracing off, each costs one test of a null reference.</summary>
internal readonly record struct QueueTrace(TraceBuffer? Buffer, int Disk, int Queue)
{
    public bool IsOn => Buffer is not null;

    public void Record(TraceStage stage) => Buffer?.Record(stage, Disk, Queue);

    public void Record(TraceStage stage, in TracedRequest request) => Buffer?.Record(stage, Disk, Queue, request);

    public void RecordKicks(long count)
    {
        for (; count > 0 && Buffer is { Dropped: 0 }; count--)
        {
            Record(TraceStage.Kick);
        }
        Buffer?.CountDropped(count);
    }
}
