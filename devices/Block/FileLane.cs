using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>Turns one queue's requests into operations on the image, and sees each through to its status.</summary>
internal sealed class FileLane : IDiskLane, IDisposable
{
    private readonly FileDisk _disk;
    private readonly IStorageEngine _engine;
    private readonly QueueFile _image;
    private readonly QueueFile _changes;
    private readonly Mapping _scratch;
    private readonly FileTransfer[] _transfers;
    private readonly SyncGate _gate;

    public unsafe FileLane(
        FileDisk disk, IStorageEngine engine, QueueFile image, QueueFile? overlay, IReadOnlyList<BlockRequest> slots)
    {
        _disk = disk;
        _engine = engine;
        _image = image;
        _changes = overlay ?? image;
        _scratch = Mapping.Anonymous(slots.Count * FileTransfer.ScratchSize);
        _transfers = new FileTransfer[slots.Count];
        for (int slot = 0; slot < slots.Count; slot++)
        {
            _transfers[slot] = new FileTransfer(slots[slot], _scratch.Start + (slot * FileTransfer.ScratchSize));
        }
        _gate = new SyncGate(slots.Count);
    }

    public bool NeedsAttention => _engine.NeedsAttention;

    public bool MayBlock => _image.WorksInline || _changes.WorksInline;

    public Descriptor? Doorbell => _engine.Doorbell;

    public void Prefetch(BlockRequest request, int bytes)
    {
        if (request.Type == RequestType.Read)
        {
            _image.Cache?.Prefetch(request.Offset, Math.Min(bytes, request.Length));
        }
    }

    public bool Start(BlockRequest request)
    {
        FileTransfer transfer = _transfers[request.Slot];
        transfer.Begin();
        if (request.Type == RequestType.Flush)
        {
            return RequestSync(transfer);
        }
        if (request.ChangesDisk)
        {
            _gate.ChangeStarted();
        }
        return Continue(transfer);
    }

    public void Submit() => _engine.Submit();

    public BlockRequest? TryFinish()
    {
        while (_engine.TryReap() is { } operation)
        {
            FileTransfer transfer = _transfers[operation.Slot];
            if (Resume(transfer))
            {
                return transfer.Request;
            }
        }
        return null;
    }

    public void Dispose() => _scratch.Dispose();

    // Each step below returns true when the request is finished, and false when the engine or the gate has it.

    private bool Resume(FileTransfer transfer)
    {
        if (transfer.Operation.Command == StorageCommand.Sync)
        {
            return Synced(transfer);
        }
        if (!transfer.Advance())
        {
            return Fail(transfer);
        }
        return Continue(transfer);
    }

    private bool Continue(FileTransfer transfer)
    {
        while (transfer.Remaining > 0)
        {
            QueueFile file = Prepare(transfer);
            if (file == _image && _disk.Condition.HasLost(transfer.Operation))
            {
                transfer.Operation.Result = 0;
            }
            else if (!file.TryPerformInline(transfer.Operation))
            {
                _engine.Enqueue(transfer.Operation);
                return false;
            }
            if (!transfer.Advance())
            {
                return Fail(transfer);
            }
        }
        return Conclude(transfer);
    }

    private QueueFile Prepare(FileTransfer transfer)
    {
        BlockRequest request = transfer.Request;
        int length = transfer.Remaining;
        QueueFile file = _changes;
        if (!request.ChangesDisk)
        {
            // A read stops where the overlay's part does, or the image's.
            bool changed = _disk.Overlay is { } overlay && overlay.Holds(transfer.NextOffset, ref length);
            file = changed ? _changes : _image;
        }
        if (request.Type is RequestType.Read or RequestType.Write)
        {
            transfer.PrepareData(file, length);
        }
        else
        {
            PrepareZeroing(transfer, file, length);
        }
        return file;
    }

    private void PrepareZeroing(FileTransfer transfer, QueueFile file, int length)
    {
        ZeroingSupport zeroing = _disk.Zeroing;
        int sector = Math.Max(zeroing.SectorSize, 1);
        int toBoundary = (int)(-transfer.NextOffset & (sector - 1));
        if (toBoundary > 0 || length < sector)
        {
            transfer.PrepareZeros(file, toBoundary > 0 ? Math.Min(toBoundary, length) : length);
            return;
        }
        bool punches = zeroing.Punches(transfer.Request.MayUnmap);
        StorageCommand command = punches ? StorageCommand.PunchHole : StorageCommand.ZeroRange;
        transfer.Operation.Begin(command, zeroing.Through ?? file.Descriptor, transfer.NextOffset, length & -sector);
    }

    private bool Fail(FileTransfer transfer)
    {
        transfer.Request.Status = RequestStatus.IoError;
        _disk.Log.StorageFailed(transfer.Operation);
        return Conclude(transfer);
    }

    private bool Conclude(FileTransfer transfer)
    {
        BlockRequest request = transfer.Request;
        if (!request.ChangesDisk)
        {
            return true;
        }
        _gate.ChangeFinished(request);
        StartNextSync();
        if (request.Status != RequestStatus.Ok)
        {
            return true;
        }
        if (request.Type != RequestType.Write)
        {
            _changes.Cache?.Forget(request.Offset, request.Length);
        }
        _disk.Overlay?.MarkWritten(request.Offset, request.Length);
        if (request.WriteThrough || _disk.Condition.IsShortOfSpace)
        {
            return RequestSync(transfer);
        }
        return true;
    }

    private bool RequestSync(FileTransfer transfer)
    {
        if (!_disk.NeedsSync)
        {
            return true;
        }
        transfer.Operation.Begin(StorageCommand.Sync, _image.Descriptor);
        if (_gate.IsIdle && _image.TryPerformInline(transfer.Operation))
        {
            return TakeSyncResult(transfer);
        }
        _gate.Wait(transfer);
        StartNextSync();
        return false;
    }

    private void StartNextSync()
    {
        if (_gate.TryAdmit() is { } transfer)
        {
            _engine.Enqueue(transfer.Operation);
        }
    }

    private bool Synced(FileTransfer transfer)
    {
        if (transfer.MayRetry())
        {
            _engine.Enqueue(transfer.Operation);
            return false;
        }
        _gate.SyncFinished();
        StartNextSync();
        return TakeSyncResult(transfer);
    }

    private bool TakeSyncResult(FileTransfer transfer)
    {
        if (transfer.Operation.Result < 0)
        {
            _disk.MarkSyncFailed();
            _disk.Log.StorageFailed(transfer.Operation);
        }
        transfer.Request.Status = _disk.SyncFailed ? RequestStatus.IoError : RequestStatus.Ok;
        return true;
    }
}
