using MiniVmm.Devices.Host;
using MiniVmm.Devices.Tracing;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Exits;

/// <summary>Names a machine's exits from KVM's tracepoints. The vCPUs only write records: a thread of its own reads them.</summary>
internal sealed class ExitTracer : IExitTracer
{
    private const int MostRingBytes = 4 << 20, LeastRingBytes = 128 << 10;

    private readonly Lock _gate = new();
    private readonly Disposables _owned = new();
    private readonly List<(TracepointRing Ring, VcpuExits Exits, TracepointHit Take)> _vcpus = [];
    private readonly EventFd _stop;
    private readonly Thread? _reader;
    private bool _isDisposed;

    private ExitTracer(int[] threads, TraceBuffer? trace)
    {
        try
        {
            _stop = _owned.Add(new EventFd());
            var tracepoints = KvmTracepoints.OfThisHost(withEntries: trace is not null);
            int ringBytes = Math.Max(LeastRingBytes, MostRingBytes >> int.Log2((2 * threads.Length) - 1));
            foreach ((int index, int thread) in threads.Index())
            {
                var exits = new VcpuExits(index, trace);
                _vcpus.Add((_owned.Add(new TracepointRing(thread, tracepoints.Ids, ringBytes)), exits, (time, record) => exits.Take(time, tracepoints.Decode(record))));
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

    /// <summary>From now on, the machine's counters and its trace have each exit's name. The machine disposes of the tracer, unless the caller does so sooner.</summary>
    public static ExitTracer Attach(Machine machine) => machine.TraceExits((threads, trace) => new ExitTracer(threads, trace));

    /// <summary>Attaches one if the plan asks for it. A failure ends the machine.</summary>
    public static async Task<Machine> AsPlannedAsync(Machine machine, MachinePlan plan)
    {
        try
        {
            _ = plan.NamesExits ? Attach(machine) : null;
            return machine;
        }
        catch
        {
            await machine.DisposeAsync();
            throw;
        }
    }

    /// <summary>Throws what <see cref="Attach"/> would on this host, before there is a machine.</summary>
    public static void Check() => new ExitTracer([Threads.CurrentId], trace: null).Dispose();

    /// <summary>What was counted between two readings, the commonest first, with <see cref="ExitNames.Unknown"/> for the rest of KVM's own count.</summary>
    public static OrderedDictionary<string, long>? Between(MachineStats? before, MachineStats after)
    {
        if (after.NamedExits is not { } named)
        {
            return null;
        }

        OrderedDictionary<string, long> counts = new(
            from exit in named
            let count = exit.Value - (before?.NamedExits?.GetValueOrDefault(exit.Key) ?? 0)
            where count > 0
            orderby count descending, exit.Key
            select KeyValuePair.Create(exit.Key, count));
        counts[ExitNames.Unknown] = Math.Max(0, (after.Exits?.Total ?? 0) - (before?.Exits?.Total ?? 0) - counts.Values.Sum());
        return counts;
    }

    public IReadOnlyDictionary<string, long> CatchUp()
    {
        lock (_gate)
        {
            _vcpus.ForEach(vcpu => _ = !_isDisposed && vcpu.Ring.Drain(vcpu.Take));
            return _vcpus.SelectMany(vcpu => vcpu.Exits.Counts).AggregateBy(exit => exit.Key, 0L, (sum, exit) => sum + exit.Value).ToDictionary();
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
        $"--exit-reasons needs KVM's tracepoints, which this host does not let you use: {error.Message} It needs tracefs mounted at /sys/kernel/tracing "
        + "and readable, and either CAP_PERFMON or 'sysctl kernel.perf_event_paranoid=-1'. Root has those, and --lab always needs none.",
        error);

    private void Read()
    {
        var doorbells = new PollSet(_vcpus.Count + 1);
        doorbells.Add(_stop);
        _vcpus.ForEach(vcpu => doorbells.Add(vcpu.Ring.Doorbell));
        for (doorbells.Wait(); !doorbells.IsReadable(0); doorbells.Wait())
        {
            bool any = false;
            lock (_gate)
            {
                _vcpus.ForEach(vcpu => any |= vcpu.Ring.Drain(vcpu.Take));
            }

            // The doorbell of a vCPU that has ended never falls silent.
            _ = any || _stop.WaitReadable(milliseconds: 20);
        }
    }
}
