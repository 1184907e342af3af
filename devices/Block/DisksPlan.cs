using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Block;

/// <summary>All of a machine's disks. They are described together, since they may not share an image that is written, nor both be the root.</summary>
/// <param name="Specs">In the guest's order.</param>
/// <param name="Interpose">Lets a test stand between a file disk and its engine.</param>
internal sealed record DisksPlan(IReadOnlyList<DiskSpec> Specs, Func<IStorageEngine, IStorageEngine>? Interpose = null) : DevicePlan
{
    public override int SlotCount() => Specs.Count;

    public override int PolledQueueCount(IoOptions io) => WithQueueCounts(Specs, io).Sum(spec => spec.QueueCount ?? 1);

    public override void Check()
    {
        foreach (DiskSpec spec in Specs)
        {
            DiskLimits.Check(spec);
        }
        if (Specs.Where(disk => disk.Root).ToList() is [var first, var second, ..])
        {
            throw new MiniVmmException($"Both '{first.Name}' and '{second.Name}' are marked as root. Mark one disk only.");
        }
    }

    public override void Build(DeviceSet devices)
    {
        (IoOptions options, ILogger log) = (devices.Io, devices.Log);
        DiskSpec[] specs = WithQueueCounts(Specs, options);
        var images = new Queue<DiskImage>(OpenImages(specs, log, options.TakeLocks).Select(devices.Own));
        var engines = new EngineChooser(log);
        foreach (DiskSpec spec in specs)
        {
            var diskLog = new DiskLog(log, spec.Name);
            DiskImage? image = spec.Path is null ? null : images.Dequeue();
            IDisk disk = devices.Own<IDisk>(image is null
                ? new MemoryDisk(spec)
                : new FileDisk(image, engines, options, diskLog) { Interpose = Interpose });
            BlockDevice device = devices.Own(new BlockDevice(disk, options, devices.Pollers, diskLog, devices.TraceOf));
            if (spec.Volatile && image is { IsWritten: true })
            {
                device.AddLayer(new VolatileCache(image));
            }
            devices.Add(new BuiltDevice(device) { ReadStats = device.ReadStats, FlagPage = device.FlagPage });
        }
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
