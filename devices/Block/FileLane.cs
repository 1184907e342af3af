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

    public unsafe FileLane(FileDisk disk, IStorageEngine engine, QueueFile image, QueueFile? overlay, IReadOnlyList<BlockRequest> slots)
    {
        _disk = disk;
        _engine = engine;
        _image = image;
        _changes = overlay ?? image;
        _scratch = Mapping.Anonymous(slots.Count * FileTransfer.ScratchSize);
        _transfers = [.. slots.Select(request => new FileTransfer(request, _scratch.Start + (request.Slot * FileTransfer.ScratchSize)))];
        _gate = new SyncGate(slots.Count);
    }

    public bool NeedsAttention => _engine.NeedsAttention;

    public Descriptor? Doorbell => _engine.Doorbell;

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
            bool finished = operation.Command == StorageCommand.Sync ? Synced(transfer)
                : transfer.Advance() ? Continue(transfer)
                : Fail(transfer);
            if (finished)
            {
                return transfer.Request;
            }
        }
        return null;
    }

    public void Dispose() => _scratch.Dispose();

    // Each step below returns true when the request is finished, and false when the engine or the gate has it.

    private bool Continue(FileTransfer transfer)
    {
        while (transfer.Remaining > 0)
        {
            if (!Prepare(transfer).TryPerformInline(transfer.Operation))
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
        QueueFile file = request.ChangesDisk || _disk.Overlay?.Holds(transfer.NextOffset, ref length) == true ? _changes : _image;
        if (request.Type is RequestType.Read or RequestType.Write)
        {
            transfer.PrepareData(file, length);
        }
        else
        {
            bool punch = _disk.Zeroing.PunchHole && (request.MayUnmap || !_disk.Zeroing.ZeroRange);
            transfer.Operation.Begin(punch ? StorageCommand.PunchHole : StorageCommand.ZeroRange, file.Descriptor, request.Offset, length);
        }
        return file;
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
        _disk.Overlay?.MarkWritten(request.Offset, request.Length);
        return !request.WriteThrough || RequestSync(transfer);
    }

    private bool RequestSync(FileTransfer transfer)
    {
        if (!_disk.NeedsSync)
        {
            return true;
        }
        _gate.Wait(transfer);
        StartNextSync();
        return false;
    }

    private void StartNextSync()
    {
        if (_gate.TryAdmit() is { } transfer)
        {
            transfer.Operation.Begin(StorageCommand.Sync, _image.Descriptor);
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
        if (transfer.Operation.Result < 0)
        {
            _disk.MarkSyncFailed();
            _disk.Log.StorageFailed(transfer.Operation);
        }
        transfer.Request.Status = _disk.SyncFailed ? RequestStatus.IoError : RequestStatus.Ok;
        _gate.SyncFinished();
        StartNextSync();
        return true;
    }
}
