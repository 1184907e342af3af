using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>
/// Decides when a queue's flush may sync: after every change that came before it has reached the file, and one at a
/// time, since of two syncs that race only one hears of a failure. Later requests do not wait.
/// </summary>
internal sealed class SyncGate(int slots)
{
    private readonly Queue<FileTransfer> _waiting = new(slots);
    private int _changesInFlight;
    private bool _syncing;

    public bool IsIdle => _changesInFlight == 0 && !_syncing && _waiting.Count == 0;

    public void ChangeStarted() => _changesInFlight++;

    public void ChangeFinished(BlockRequest change)
    {
        _changesInFlight--;
        foreach (FileTransfer flush in _waiting)
        {
            if (flush.Request.Type == RequestType.Flush && flush.Request.Number > change.Number)
            {
                flush.ChangesAhead--;
            }
        }
    }

    /// <summary>Adds a flush, or a write-through change, which has only itself to sync.</summary>
    public void Wait(FileTransfer transfer)
    {
        transfer.ChangesAhead = transfer.Request.Type == RequestType.Flush ? _changesInFlight : 0;
        _waiting.Enqueue(transfer);
    }

    /// <summary>The transfer whose turn it is, if any. <see cref="SyncFinished"/> ends its turn.</summary>
    public FileTransfer? TryAdmit()
    {
        if (_syncing || !_waiting.TryPeek(out FileTransfer? next) || next.ChangesAhead > 0)
        {
            return null;
        }
        _syncing = true;
        return _waiting.Dequeue();
    }

    public void SyncFinished() => _syncing = false;
}
