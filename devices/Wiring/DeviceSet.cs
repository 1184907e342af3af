using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Wiring;

/// <summary>All of a machine's virtio devices, and the pollers and the trace that they share. Dispose of their transports first.</summary>
internal sealed class DeviceSet : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly List<BuiltDevice> _devices = [];

    public DeviceSet(IEnumerable<DevicePlan> plans, IoOptions io, ILogger log, DeviceLinks? links = null)
    {
        Io = io;
        Log = log;
        Links = links ?? new DeviceLinks();
        try
        {
            io.Check();
            Trace = io.Trace ? _owned.Add(new TraceBuffer()) : null;
            Pollers = new PollerPool(io, Trace);
            foreach (DevicePlan plan in plans)
            {
                plan.Build(this);
            }
            _owned.Add(Pollers).Start();
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public IoOptions Io { get; }

    public ILogger Log { get; }

    public TraceBuffer? Trace { get; }

    public DeviceLinks Links { get; }

    /// <summary>It has no thread unless a device registers a queue, and stops before any device is disposed.</summary>
    public PollerPool Pollers { get; }

    /// <summary>In the order of their slots.</summary>
    public IReadOnlyList<BuiltDevice> Devices => _devices;

    /// <summary>How many threads will spin for these devices. Waiters sleep, and do not count.</summary>
    public static int ThreadCount(IEnumerable<DevicePlan> plans, IoOptions io) => io.PollerCount(plans.Sum(plan => plan.PolledQueueCount(io)));

    /// <summary>Disposes of a part at the end, before those that were handed over earlier.</summary>
    public T Own<T>(T part)
        where T : IDisposable => _owned.Add(part);

    /// <summary>For a queue of the device that is added next.</summary>
    public QueueTrace TraceOf(int queue) => new(Trace, _devices.Count, queue);

    public void Add(BuiltDevice device) => _devices.Add(device);

    /// <summary>The devices of one kind, in order.</summary>
    public T[] Models<T>() => [.. _devices.Select(device => device.Model).OfType<T>()];

    public IDeviceStats[] ReadStats() => [.. _devices.Select(device => device.ReadStats?.Invoke()).OfType<IDeviceStats>()];

    /// <summary>Writes what has been recorded so far, as Trace Event JSON. The devices may be running.</summary>
    public void WriteTrace(Stream destination)
    {
        TraceBuffer trace = Trace ?? throw new InvalidOperationException("Tracing is off.");
        // This also records the kicks that no poller has collected yet.
        TracedDevice[] traced = [.. _devices.Select(device => new TracedDevice(device.ReadStats?.Invoke().Name ?? "", device.NameOfType))];
        TraceWriter.Write(destination, trace, traced, (device, queue) => _devices[device].FlagPage?.Stamps(queue).ToArray() ?? []);
    }

    public void Dispose() => _owned.Dispose();
}
