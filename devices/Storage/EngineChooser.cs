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
        if (disk.Engine is StorageEngine.Aio or StorageEngine.Sync)
        {
            return disk.Engine;
        }
        if (_ioUringRefusal.Value is not { } refusal)
        {
            return StorageEngine.IoUring;
        }
        if (disk.Engine == StorageEngine.IoUring)
        {
            throw new MiniVmmException($"Disk '{disk.Name}': {refusal} Leave out engine=io_uring, and another is chosen.");
        }
        if (!_noticeGiven)
        {
            _noticeGiven = true;
            LogFallback(log, refusal);
        }

        // AIO is only asynchronous on direct files.
        return disk.Direct && AioWorks() ? StorageEngine.Aio : StorageEngine.Sync;
    }

    public static IStorageEngine Create(StorageEngine engine, int slots, Lazy<WorkerPool> workers) => engine switch
    {
        StorageEngine.IoUring => new IoUringEngine(slots),
        StorageEngine.Aio => new AioEngine(slots, workers.Value),
        _ => new SyncEngine(slots, workers.Value),
    };

    private static bool AioWorks()
    {
        using var workers = new WorkerPool(1);
        return Refusal(() => new AioEngine(1, workers)) is null;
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
