using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Tracing;

namespace MiniVmm.Devices.Block;

/// <summary>All of a machine's disks, and the threads that they share. Dispose of their transports first.</summary>
internal sealed class DiskArray : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly List<BlockDevice> _devices = [];
    private readonly TraceBuffer? _trace;

    /// <summary><paramref name="interpose"/> lets a test stand between a file disk and its engine.</summary>
    public DiskArray(IReadOnlyList<DiskSpec> specs, IoOptions options, ILogger log, Func<IStorageEngine, IStorageEngine>? interpose = null)
    {
        try
        {
            options.Check();
            specs = WithQueueCounts(specs, options);
            var images = new Queue<DiskImage>(OpenImages(specs, log, options.TakeLocks).Select(_owned.Add));
            var engines = new EngineChooser(log);
            _trace = options.Trace ? _owned.Add(new TraceBuffer()) : null;
            Pollers = new PollerPool(options, _trace);
            foreach ((int index, DiskSpec spec) in specs.Index())
            {
                var diskLog = new DiskLog(log, spec.Name);
                IDisk disk = _owned.Add<IDisk>(spec.Path is null
                    ? new MemoryDisk(spec)
                    : new FileDisk(images.Dequeue(), engines.Choose(spec), options.Tuning.InlineIo, diskLog) { Interpose = interpose });
                _devices.Add(_owned.Add(new BlockDevice(disk, options, Pollers, diskLog, queue => new QueueTrace(_trace, index, queue))));
            }
            _owned.Add(Pollers).Start();
        }
        catch (MiniVmmException)
        {
            Dispose();
            throw;
        }
    }

    public IReadOnlyList<BlockDevice> Devices => _devices;

    public PollerPool Pollers { get; }

    /// <summary>How many pollers and waiters these disks get.</summary>
    public static int ThreadCount(IReadOnlyList<DiskSpec> specs, IoOptions options)
    {
        int pollers = options.PollerCount(WithQueueCounts(specs, options).Sum(spec => spec.QueueCount ?? 1));
        return options.HasWaiters(pollers) ? 2 * pollers : pollers;
    }

    /// <summary>Checks every disk, and opens those that have an image, in order. If one is refused, none stays open.</summary>
    public static DiskImage[] OpenImages(IReadOnlyList<DiskSpec> specs, ILogger log, bool takeLocks)
    {
        List<DiskImage> images = [];
        try
        {
            foreach (DiskSpec spec in specs)
            {
                DiskLimits.Check(spec);
                if (spec.Path is not null)
                {
                    images.Add(DiskImage.Open(spec, log, takeLocks));
                    RefuseIfSharedWithWriter(images);
                }
            }
            return [.. images];
        }
        catch (MiniVmmException)
        {
            images.ForEach(image => image.Dispose());
            throw;
        }
    }

    public DiskStats[] ReadStats() => [.. _devices.Select(device => device.ReadStats())];

    /// <summary>Writes what has been recorded so far, as Trace Event JSON. The disks may be running.</summary>
    public void WriteTrace(Stream destination)
    {
        TraceBuffer trace = _trace ?? throw new InvalidOperationException("Tracing is off.");
        // This also records the kicks that no poller has collected yet.
        string[] names = [.. ReadStats().Select(disk => disk.Name)];
        TraceWriter.Write(destination, trace, names, (disk, queue) => _devices[disk].FlagPage?.Stamps(queue).ToArray() ?? []);
    }

    public void Dispose() => _owned.Dispose();

    private static DiskSpec[] WithQueueCounts(IReadOnlyList<DiskSpec> specs, IoOptions options) =>
        [.. specs.Select(spec => spec with { QueueCount = spec.QueueCount ?? Math.Min(options.VcpuCount, DiskLimits.MaxQueues) })];

    // The locks catch this too, but not on a file system that has none.
    private static void RefuseIfSharedWithWriter(List<DiskImage> images)
    {
        DiskImage newest = images[^1];
        if (images.SkipLast(1).Any(other => other.Identity == newest.Identity && (other.IsWritten || newest.IsWritten)))
        {
            throw newest.Spec.Refusal("it is given twice. Give it once, or add readonly or snapshot to both");
        }
    }
}
