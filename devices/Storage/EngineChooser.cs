using Microsoft.Extensions.Logging;

namespace MiniVmm.Devices.Storage;

/// <summary>Gives each disk the best engine that this host allows, and says once if that is not the best there is.</summary>
internal sealed partial class EngineChooser(ILogger log)
{
    private bool _noticeGiven;

    /// <summary>One engine for each of the disk's queues. Only making them all shows that they fit the host's limits.</summary>
    public (StorageEngine Kind, IStorageEngine[] Engines) Create(DiskSpec disk, Lazy<WorkerPool> workers)
    {
        StorageEngine kind = disk.Engine == StorageEngine.Auto ? StorageEngine.IoUring : disk.Engine;
        while (true)
        {
            List<IStorageEngine> engines = [];
            try
            {
                while (engines.Count < (disk.QueueCount ?? 1))
                {
                    engines.Add(Create(kind, disk.QueueSize, workers));
                }
                return (kind, [.. engines]);
            }
            catch (MiniVmmException refusal) when (kind != StorageEngine.Sync)
            {
                engines.ForEach(engine => engine.Dispose());
                kind = FallBack(disk, kind, refusal.Message);
            }
        }
    }

    private static IStorageEngine Create(StorageEngine engine, int slots, Lazy<WorkerPool> workers) => engine switch
    {
        StorageEngine.IoUring => new IoUringEngine(slots),
        StorageEngine.Aio => new AioEngine(slots, workers.Value),
        _ => new SyncEngine(slots, workers.Value),
    };

    private StorageEngine FallBack(DiskSpec disk, StorageEngine refused, string refusal)
    {
        if (disk.Engine != StorageEngine.Auto)
        {
            throw disk.Refusal($"{refusal} Leave out engine={disk.Engine.Name()}, and another is chosen");
        }
        if (!_noticeGiven)
        {
            _noticeGiven = true;
            LogFallback(log, refusal);
        }

        // AIO is only asynchronous on direct files.
        return refused == StorageEngine.IoUring && disk.Direct ? StorageEngine.Aio : StorageEngine.Sync;
    }

    [LoggerMessage(LogLevel.Warning, "{Refusal} The disks use another engine, with the same features.")]
    private static partial void LogFallback(ILogger log, string refusal);
}
