using Microsoft.Extensions.Logging;

namespace MiniVmm.Devices.Storage;

/// <summary>Finds the engines that this host allows, and says once if the best is not among them.</summary>
internal sealed partial class EngineChooser(ILogger log)
{
    private readonly Lazy<string?> _ioUringRefusal = new(() => Refusal(() => new IoUringEngine(1)));
    private bool _noticeGiven;

    /// <summary>Never <see cref="StorageEngine.Auto"/>.</summary>
    public StorageEngine Choose(DiskSpec disk)
    {
        string? refusal = disk.Engine switch
        {
            StorageEngine.Sync => null,
            StorageEngine.Aio => AioRefusal(),
            _ => _ioUringRefusal.Value,
        };
        if (refusal is null)
        {
            return disk.Engine == StorageEngine.Auto ? StorageEngine.IoUring : disk.Engine;
        }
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
        return disk.Direct && AioRefusal() is null ? StorageEngine.Aio : StorageEngine.Sync;
    }

    public static IStorageEngine Create(StorageEngine engine, int slots, Lazy<WorkerPool> workers) => engine switch
    {
        StorageEngine.IoUring => new IoUringEngine(slots),
        StorageEngine.Aio => new AioEngine(slots, workers.Value),
        _ => new SyncEngine(slots, workers.Value),
    };

    private static string? AioRefusal()
    {
        using var workers = new WorkerPool(1);
        return Refusal(() => new AioEngine(1, workers));
    }

    private static string? Refusal(Func<IStorageEngine> create)
    {
        try
        {
            create().Dispose();
            return null;
        }
        catch (MiniVmmException refused)
        {
            return refused.Message;
        }
    }

    [LoggerMessage(LogLevel.Warning, "{Refusal} The disks use another engine, with the same features.")]
    private static partial void LogFallback(ILogger log, string refusal);
}
