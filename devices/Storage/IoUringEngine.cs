using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>io_uring: one system call submits a batch, and results are read from shared memory with none.</summary>
internal sealed unsafe class IoUringEngine : IStorageEngine
{
    private readonly StorageOperation?[] _inFlight;
    private readonly Mapping _rings;
    private readonly Mapping _entries;
    private readonly Ring _submissions;
    private readonly Ring _completions;
    private readonly io_uring_cqe* _results;

    public IoUringEngine(int slots)
    {
        io_uring_params setup = default;
        Doorbell = new Descriptor(Errno.Check(io_uring_setup((uint)slots, &setup), "use io_uring"));
        // This feature came with Linux 5.6, as did the newest operation used here.
        if ((setup.features & IORING_FEAT_RW_CUR_POS) == 0)
        {
            Doorbell.Dispose();
            throw new MiniVmmException("Cannot use io_uring: it needs Linux 5.6 or later.");
        }

        // All the rings of one poller share a few kernel workers, and a stalled disk would take every one.
        // Linux 5.15 and later can lift that limit, and only add a worker when all the others are blocked.
        int* mostWorkers = stackalloc int[] { int.MaxValue, 0 };
        _ = io_uring_register(Doorbell.Number, Native.IORING_REGISTER_IOWQ_MAX_WORKERS, mostWorkers, 2);

        long ringBytes = Math.Max(
            setup.sq_off.array + (setup.sq_entries * sizeof(uint)),
            setup.cq_off.cqes + (setup.cq_entries * sizeof(io_uring_cqe)));
        _rings = Mapping.Shared(Doorbell, ringBytes, (long)IORING_OFF_SQ_RING);
        _entries = Mapping.Shared(Doorbell, setup.sq_entries * sizeof(io_uring_sqe), (long)IORING_OFF_SQES);
        _submissions = new Ring(At(setup.sq_off.head), At(setup.sq_off.tail), setup.sq_entries - 1);
        _completions = new Ring(At(setup.cq_off.head), At(setup.cq_off.tail), setup.cq_entries - 1);
        _results = (io_uring_cqe*)At(setup.cq_off.cqes);
        _inFlight = new StorageOperation[slots];
        for (uint index = 0; index < setup.sq_entries; index++)
        {
            At(setup.sq_off.array)[index] = index;
        }

        uint* At(uint offset) => (uint*)(_rings.Start + offset);
    }

    // Submissions that the kernel had no memory for stay in the ring, and are offered again.
    public bool NeedsAttention => _completions.Count != 0 || _submissions.Count != 0;

    public Descriptor Doorbell { get; }

    public void Enqueue(StorageOperation operation)
    {
        _inFlight[operation.Slot] = operation;
        io_uring_sqe* entry = (io_uring_sqe*)_entries.Start + (*_submissions.Tail & _submissions.Mask);
        *entry = new io_uring_sqe { fd = operation.File, off = (ulong)operation.Offset, user_data = (ulong)operation.Slot };
        switch (operation.Command)
        {
            case StorageCommand.Read or StorageCommand.Write:
                entry->opcode = (byte)(operation.Command == StorageCommand.Read ? IORING_OP_READV : IORING_OP_WRITEV);
                entry->addr = (ulong)operation.Vector;
                entry->len = (uint)operation.VectorCount;
                break;
            case StorageCommand.Sync:
                entry->opcode = (byte)IORING_OP_FSYNC;
                entry->fsync_flags = IORING_FSYNC_DATASYNC;
                break;
            default:
                entry->opcode = (byte)IORING_OP_FALLOCATE;
                entry->addr = (ulong)operation.Length;
                entry->len = (uint)operation.FallocateMode;
                break;
        }
        Volatile.Write(ref *_submissions.Tail, *_submissions.Tail + 1);
    }

    public void Submit()
    {
        if (_submissions.Count is > 0 and var count)
        {
            _ = io_uring_enter(Doorbell.Number, count, 0, 0, null);
        }
    }

    public StorageOperation? TryReap()
    {
        if (_completions.Count == 0)
        {
            return null;
        }
        io_uring_cqe result = _results[*_completions.Head & _completions.Mask];
        Volatile.Write(ref *_completions.Head, *_completions.Head + 1);
        StorageOperation operation = _inFlight[result.user_data]!;
        operation.Result = result.res;
        return operation;
    }

    public void Dispose()
    {
        _entries.Dispose();
        _rings.Dispose();
        Doorbell.Dispose();
    }

    private readonly struct Ring(uint* head, uint* tail, uint mask)
    {
        public uint* Head => head;

        public uint* Tail => tail;

        public uint Mask => mask;

        public uint Count => Volatile.Read(ref *tail) - Volatile.Read(ref *head);
    }
}
