using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// Linux AIO. Its submission blocks whenever it cannot be asynchronous, as on a miss in the page cache. So every
/// operation carries RWF_NOWAIT, and worker threads take over whatever the kernel then declines.
/// </summary>
internal sealed unsafe class AioEngine : IStorageEngine
{
    private readonly Lock _batchLock = new();
    private readonly StorageOperation?[] _inFlight;
    private readonly aio_context_t _context;
    private readonly SyncEngine _fallback;
    private readonly Mapping _tables;
    private readonly iocb* _controlBlocks;
    private readonly iocb** _batch;
    private int _batchLength;

    public AioEngine(int slots, WorkerPool workers)
    {
        aio_context_t context = default;
        Errno.Check(io_setup((uint)slots, &context), "use Linux AIO");
        _context = context;
        _fallback = new SyncEngine(slots, workers);
        _inFlight = new StorageOperation[slots];
        _tables = Mapping.Anonymous(slots * (sizeof(iocb) + sizeof(iocb*)));
        _controlBlocks = (iocb*)_tables.Start;
        _batch = (iocb**)(_controlBlocks + slots);
    }

    public bool NeedsAttention => HasEvent || _fallback.NeedsAttention;

    public Descriptor Doorbell => _fallback.Doorbell;

    // The context is the address of the kernel's ring of results, so reaping needs no system call.
    private bool HasEvent => Volatile.Read(ref _context.ring->head) != Volatile.Read(ref _context.ring->tail);

    public void Enqueue(StorageOperation operation)
    {
        if (!operation.MovesData)
        {
            _fallback.Enqueue(operation);
            return;
        }
        lock (_batchLock)
        {
            _inFlight[operation.Slot] = operation;
            _controlBlocks[operation.Slot] = new iocb
            {
                aio_data = (ulong)operation.Slot,
                aio_lio_opcode = operation.Command == StorageCommand.Read ? IOCB_CMD_PREADV : IOCB_CMD_PWRITEV,
                aio_fildes = operation.File,
                aio_buf = (ulong)operation.Vector,
                aio_nbytes = (ulong)operation.VectorCount,
                aio_offset = operation.Offset,
                aio_rw_flags = Native.RWF_NOWAIT,
                aio_flags = Native.IOCB_FLAG_RESFD,
                aio_resfd = (uint)Doorbell.Number,
            };
            _batch[_batchLength++] = _controlBlocks + operation.Slot;
        }
    }

    public void Submit()
    {
        lock (_batchLock)
        {
            for (int sent = 0; sent < _batchLength;)
            {
                int accepted = io_submit(_context, _batchLength - sent, _batch + sent);
                if (accepted <= 0)
                {
                    _fallback.Enqueue(_inFlight[_batch[sent]->aio_data]!);
                }
                sent += Math.Max(accepted, 1);
            }
            _batchLength = 0;
        }
    }

    public StorageOperation? TryReap()
    {
        aio_ring* ring = _context.ring;
        while (HasEvent)
        {
            io_event result = ((io_event*)((byte*)ring + ring->header_length))[ring->head];
            Volatile.Write(ref ring->head, (ring->head + 1) % ring->nr);
            StorageOperation operation = _inFlight[result.data]!;
            operation.Result = (int)result.res;
            if (!NoWait.WasDeclined(operation.Result))
            {
                return operation;
            }
            _fallback.Enqueue(operation);
        }
        return _fallback.TryReap();
    }

    public void Dispose()
    {
        _ = io_destroy(_context);
        _fallback.Dispose();
        _tables.Dispose();
    }
}
