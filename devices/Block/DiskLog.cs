using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;

namespace MiniVmm.Devices.Block;

/// <summary>Reports what goes wrong on one disk, at a rate that no guest can turn into a flood.</summary>
internal sealed partial class DiskLog(ILogger log, string disk)
{
    /// <summary>The least time between two lines of one kind.</summary>
    public const long Interval = 10 * Clock.Second;

    private long _nextTransferLine;
    private long _nextSyncLine;
    private long _nextRingLine;

    /// <summary>The storage has refused a change or a sync. A guest's cache hides that from the program that wrote.</summary>
    public bool HasLostWrites { get; private set; }

    public void StorageFailed(StorageOperation operation)
    {
        if (operation.Command != StorageCommand.Read)
        {
            HasLostWrites = true;
        }
        if (operation.Command != StorageCommand.Sync && IsDue(ref _nextTransferLine))
        {
            string reason = operation.Result == 0 ? "The image has shrunk" : Errno.Describe(-operation.Result);
            LogTransferFailed(log, disk, operation.Command == StorageCommand.Read ? "read" : "write", operation.Offset, reason);
        }
        else if (operation.Command == StorageCommand.Sync && IsDue(ref _nextSyncLine))
        {
            LogSyncFailed(log, disk, Errno.Describe(-operation.Result));
        }
    }

    public void RingBroken(int queue, string fault)
    {
        if (IsDue(ref _nextRingLine))
        {
            LogRingBroken(log, disk, queue, fault);
        }
    }

    private static bool IsDue(ref long next)
    {
        long due = Volatile.Read(ref next);
        long now = Clock.Now;
        return now >= due && Interlocked.CompareExchange(ref next, now + Interval, due) == due;
    }

    [LoggerMessage(LogLevel.Warning, "Disk '{Disk}': cannot {Action} at byte {Offset}: {Reason}. The guest gets an I/O error.")]
    private static partial void LogTransferFailed(ILogger log, string disk, string action, long offset, string reason);

    [LoggerMessage(LogLevel.Error, "Disk '{Disk}': cannot sync: {Reason}. Writes may be lost, so every later flush fails too.")]
    private static partial void LogSyncFailed(ILogger log, string disk, string reason);

    [LoggerMessage(LogLevel.Warning, "Disk '{Disk}': the guest broke queue {Queue}: {Fault}. It stays stopped until the guest resets the disk.")]
    private static partial void LogRingBroken(ILogger log, string disk, int queue, string fault);
}
