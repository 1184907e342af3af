using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Storage;

/// <summary>
/// Stands between a disk and its real engines. It fails, shortens and stalls operations,
/// and records which sectors a power cut would spare: those written before a successful sync began.
/// </summary>
internal sealed class TamperedStorage
{
    private readonly Lock _lock = new();
    private readonly List<(Engine Engine, StorageOperation Operation)> _stalled = [];
    private readonly HashSet<long> _written = [];
    private readonly HashSet<long> _durable = [];

    /// <summary>The error number with which an operation fails, or 0.</summary>
    public Func<StorageOperation, int> Fails { get; set; } = _ => 0;

    /// <summary>Whether an operation waits for <see cref="Release"/> before it starts.</summary>
    public Func<StorageOperation, bool> Stalls { get; set; } = _ => false;

    /// <summary>The most bytes that one operation moves.</summary>
    public int LongestTransfer { get; init; } = int.MaxValue;

    /// <summary>Told of each operation as the disk asks for it.</summary>
    public Action<StorageOperation>? Observer { get; init; }

    public int StalledCount
    {
        get
        {
            lock (_lock)
            {
                return _stalled.Count;
            }
        }
    }

    public FakeOptions Options => new() { Interpose = real => new Engine(this, real) };

    public bool IsDurable(long sector, int count = 1)
    {
        lock (_lock)
        {
            return Enumerable.Range(0, count).All(index => _durable.Contains(sector + index));
        }
    }

    public void AwaitStalled(int count) => Assert.True(SpinWait.SpinUntil(() => StalledCount >= count, FakeQueue.Patience));

    /// <summary>Starts one stalled operation. They count from the oldest.</summary>
    public void Release(int index)
    {
        lock (_lock)
        {
            (Engine engine, StorageOperation operation) = _stalled[index];
            _stalled.RemoveAt(index);
            engine.Start(operation);
            engine.Submit();
        }
    }

    /// <summary>Ends the stall for good. A machine cannot be disposed of before that.</summary>
    public void Resume()
    {
        lock (_lock)
        {
            Stalls = _ => false;
            while (_stalled.Count > 0)
            {
                Release(0);
            }
        }
    }

    private sealed class Engine(TamperedStorage storage, IStorageEngine real) : IStorageEngine
    {
        private readonly Dictionary<StorageOperation, (int Errno, long[] Covered)> _running = [];

        public bool NeedsAttention => real.NeedsAttention;

        public Descriptor Doorbell => real.Doorbell;

        public void Enqueue(StorageOperation operation)
        {
            lock (storage._lock)
            {
                storage.Observer?.Invoke(operation);
                if (storage.Stalls(operation))
                {
                    storage._stalled.Add((this, operation));
                }
                else
                {
                    Start(operation);
                }
            }
        }

        // A failing transfer goes to the real engine too, with nothing to move, so that it ends as any other does.
        public unsafe void Start(StorageOperation operation)
        {
            int errno = storage.Fails(operation);
            int allowance = errno == 0 ? storage.LongestTransfer : 0;
            for (int index = 0; index < operation.VectorCount; index++)
            {
                int length = Math.Min((int)(ulong)operation.Vector[index].iov_len, allowance);
                operation.Vector[index].iov_len = length;
                allowance -= length;
            }
            _running.Add(operation, (errno, operation.Command == StorageCommand.Sync ? [.. storage._written] : []));
            real.Enqueue(operation);
        }

        public void Submit() => real.Submit();

        public StorageOperation? TryReap()
        {
            lock (storage._lock)
            {
                StorageOperation? operation = real.TryReap();
                if (operation is not null && _running.Remove(operation, out (int Errno, long[] Covered) started))
                {
                    operation.Result = started.Errno == 0 ? operation.Result : -started.Errno;
                    Record(operation, started.Covered);
                }
                return operation;
            }
        }

        public void Dispose() => real.Dispose();

        private void Record(StorageOperation operation, long[] covered)
        {
            if (operation.Result >= 0 && operation.Command != StorageCommand.Read)
            {
                int sectors = (operation.MovesData ? operation.Result : operation.Length) / BlockSpec.SectorSize;
                storage._written.UnionWith(Enumerable.Range(0, sectors).Select(index => (operation.Offset / BlockSpec.SectorSize) + index));
                storage._durable.UnionWith(covered);
            }
        }
    }
}
