using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;

namespace MiniVmm.Exits;

/// <summary>Names a machine's exits from KVM's tracepoints. The vCPUs only write records: a thread of its own reads them.</summary>
internal sealed class ExitTracer : IDisposable
{
    private const int MostRingBytes = 4 << 20, LeastRingBytes = 128 << 10;

    private readonly Lock _gate = new();
    private readonly Disposables _owned = new();
    private readonly List<TracedVcpu> _vcpus = [];
    private readonly EventFd _stop;
    private readonly Thread? _reader;
    private bool _isDisposed;

    /// <param name="threads">The kernel's id of each vCPU's thread.</param>
    /// <param name="trace">Also gets each exit, if there is one.</param>
    public ExitTracer(int[] threads, TraceBuffer? trace)
    {
        try
        {
            _stop = _owned.Add(new EventFd());
            var tracepoints = KvmTracepoints.OfThisHost(withEntries: trace is not null);
            int ringBytes = Math.Max(LeastRingBytes, MostRingBytes >> int.Log2((2 * threads.Length) - 1));
            foreach ((int index, int thread) in threads.Index())
            {
                var exits = new VcpuExits(index, trace);
                TracepointRing ring = _owned.Add(new TracepointRing(thread, tracepoints.Ids, ringBytes));
                _vcpus.Add(new TracedVcpu(ring, exits, (time, record) => exits.Take(time, tracepoints.Decode(record))));
            }

            _reader = new Thread(Read) { Name = "exit-reasons", IsBackground = true };
            _reader.Start();
        }
        catch (Exception error)
        {
            _owned.Dispose();
            if (error is IOException or UnauthorizedAccessException)
            {
                throw Forbidden(error);
            }

            throw;
        }
    }

    /// <summary>Throws what a machine's tracer would on this host, before there is a machine.</summary>
    public static void Check() => new ExitTracer([Threads.CurrentId], trace: null).Dispose();

    /// <summary>Brings the trace up to date, and tells how many exits of each name it has seen.</summary>
    public IReadOnlyDictionary<string, long> CatchUp()
    {
        lock (_gate)
        {
            if (!_isDisposed)
            {
                Drain();
            }

            return _vcpus
                .SelectMany(vcpu => vcpu.Exits.Counts)
                .AggregateBy(exit => exit.Key, 0L, (sum, exit) => sum + exit.Value)
                .ToDictionary();
        }
    }

    public void Dispose()
    {
        if (_isDisposed)
        {
            return;
        }

        _stop.Ring();
        _reader?.Join();
        lock (_gate)
        {
            _isDisposed = true;
            _owned.Dispose();
        }
    }

    private static MiniVmmException Forbidden(Exception error) => new(
        $"--exit-reasons needs KVM's tracepoints, which this host does not let you use: {error.Message} "
        + "It needs tracefs mounted at /sys/kernel/tracing and readable, and either CAP_PERFMON or 'sysctl kernel.perf_event_paranoid=-1'. "
        + "Root has those, and --lab always needs none.",
        error);

    /// <returns>Whether there was any record.</returns>
    private bool Drain()
    {
        lock (_gate)
        {
            bool any = false;
            foreach (TracedVcpu vcpu in _vcpus)
            {
                any |= vcpu.Ring.Drain(vcpu.Take);
            }

            return any;
        }
    }

    private void Read()
    {
        var doorbells = new PollSet(_vcpus.Count + 1);
        doorbells.Add(_stop);
        foreach (TracedVcpu vcpu in _vcpus)
        {
            doorbells.Add(vcpu.Ring.Doorbell);
        }

        for (doorbells.Wait(); !doorbells.IsReadable(0); doorbells.Wait())
        {
            // The doorbell of a vCPU that has ended never falls silent.
            if (!Drain())
            {
                _stop.WaitReadable(milliseconds: 20);
            }
        }
    }

    private sealed record TracedVcpu(TracepointRing Ring, VcpuExits Exits, TracepointHit Take);
}
