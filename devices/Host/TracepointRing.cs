using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>The start of <c>struct perf_event_attr</c>. Linux takes the rest to be zero.</summary>
internal struct PerfEventAttr
{
    public uint Type, Size;
    public ulong Config, SamplePeriod, SampleType, ReadFormat, Flags;
    public uint WakeupWatermark, BpType;
    public ulong Config1, Config2, BranchSampleType, SampleRegsUser;
    public uint SampleStackUser;
    public int Clockid;
}

internal static class PerfConstants
{
    public const uint TypeTracepoint = 2, RecordSample = 9, FlagFdCloexec = 8;
    public const ulong SampleTime = 1 << 2, SampleRaw = 1 << 10;
    public const int EventIocSetOutput = 0x2405;
}

/// <summary>Takes one hit of a tracepoint: its time by <see cref="Clock.Now"/>, and its record, which begins with the tracepoint's id.</summary>
internal delegate void TracepointHit(long time, ReadOnlySpan<byte> record);

/// <summary>One thread's hits of some tracepoints, in order, through <c>perf_event_open</c>. Linux drops those that find it full.</summary>
internal sealed unsafe class TracepointRing : IDisposable
{
    public const int HeadOffset = 1024, TailOffset = 1032;

    private const int PerfEventOpen = 298, ClockMonotonic = 1;
    private const ulong WakesAtWatermark = 1 << 14, UsesClockid = 1 << 25;

    private readonly Disposables _owned = new();
    private readonly Mapping _ring;
    private readonly byte[] _record = new byte[ushort.MaxValue];

    /// <param name="thread">The kernel's id of a thread of this process.</param>
    /// <param name="tracepoints">Their ids in tracefs.</param>
    /// <param name="bytes">A power of two. Without the right to lock memory, it counts against <c>ulimit -l</c>.</param>
    /// <exception cref="UnauthorizedAccessException">The host forbids it.</exception>
    public TracepointRing(int thread, IReadOnlyList<int> tracepoints, int bytes)
    {
        try
        {
            Doorbell = Open(thread, tracepoints[0], bytes / 4);
            _ring = _owned.Add(Mapping.Shared(Doorbell, Mapping.PageSize + bytes));
            foreach (int tracepoint in tracepoints.Skip(1))
            {
                Errno.Check(ioctl(Open(thread, tracepoint, bytes / 4).Number, PerfConstants.EventIocSetOutput, Doorbell.Number), "join two tracepoints");
            }
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Readable once the ring is a quarter full, and for good once the thread has ended.</summary>
    public Descriptor Doorbell { get; }

    /// <returns>Whether there was anything to take.</returns>
    public bool Drain(TracepointHit take)
    {
        const int TimeOffset = 8, SizeOffset = 16, RawOffset = 20;
        ref long tail = ref *(long*)(_ring.Start + TailOffset);
        (long first, long head) = (tail, Volatile.Read(ref *(long*)(_ring.Start + HeadOffset)));
        for (long position = first; position < head;)
        {
            Span<byte> header = Copy(position, sizeof(long));
            (uint type, ushort size) = (MemoryMarshal.Read<uint>(header), MemoryMarshal.Read<ushort>(header[6..]));
            if (type == PerfConstants.RecordSample)
            {
                Span<byte> sample = Copy(position, size);
                take(MemoryMarshal.Read<long>(sample[TimeOffset..]), sample.Slice(RawOffset, MemoryMarshal.Read<int>(sample[SizeOffset..])));
            }

            position += size;
        }

        Volatile.Write(ref tail, head);
        return head != first;
    }

    public void Dispose() => _owned.Dispose();

    private Descriptor Open(int thread, int tracepoint, int watermark)
    {
        var attributes = new PerfEventAttr
        {
            Type = PerfConstants.TypeTracepoint,
            Size = (uint)sizeof(PerfEventAttr),
            Config = (ulong)tracepoint,
            SamplePeriod = 1,
            SampleType = PerfConstants.SampleTime | PerfConstants.SampleRaw,
            Flags = WakesAtWatermark | UsesClockid,
            WakeupWatermark = (uint)watermark,
            Clockid = ClockMonotonic,
        };
        int number = (int)syscall(PerfEventOpen, &attributes, thread, -1, -1, PerfConstants.FlagFdCloexec);
        return number >= 0 ? _owned.Add(new Descriptor(number)) : throw new UnauthorizedAccessException($"perf_event_open: {Errno.Describe(Errno.Last)}.");
    }

    /// <summary>A record may wrap round the ring's end.</summary>
    private Span<byte> Copy(long position, int length)
    {
        Span<byte> data = _ring.Slice(Mapping.PageSize, (int)_ring.Length - Mapping.PageSize);
        int start = (int)(position & (data.Length - 1)), beforeEnd = Math.Min(length, data.Length - start);
        data.Slice(start, beforeEnd).CopyTo(_record);
        data[..(length - beforeEnd)].CopyTo(_record.AsSpan(beforeEnd));
        return _record.AsSpan(0, length);
    }
}
