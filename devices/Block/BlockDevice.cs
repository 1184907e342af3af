using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Block;

/// <summary>A standard virtio block device. In exitless mode it also offers the flag page, which other drivers ignore.</summary>
internal sealed class BlockDevice : IVirtioDevice, IDisposable
{
    private readonly Disposables _owned = new();
    private readonly IDisk _disk;
    private readonly IoMode _mode;
    private readonly PollerPool _pollers;
    private readonly BlockQueue[] _queues;
    private readonly List<IDiskLayer> _layers = [];
    private readonly byte[] _config = new byte[Marshal.SizeOf<BlockConfig>()];

    public unsafe BlockDevice(IDisk disk, IoOptions options, PollerPool pollers, DiskLog log, Func<int, QueueTrace> traceOfQueue)
    {
        (_disk, _mode, _pollers) = (disk, options.Mode, pollers);
        Log = log;
        _queues = new BlockQueue[disk.Shape.Spec.QueueCount ?? 1];
        FlagPage = _mode == IoMode.Exitless ? _owned.Add(new FlagPage(QueueCount, options.Tuning, options.Trace)) : null;
        for (int index = 0; index < _queues.Length; index++)
        {
            QueueTrace trace = traceOfQueue(index);
            var doorbells = new Doorbells(FlagPage is null ? null : FlagPage.Lines(index), trace);
            _queues[index] = _owned.Add(new BlockQueue(disk, doorbells, options.Tuning.Batch, log, trace));
            pollers.Register(_queues[index]);
        }
        MemoryMarshal.Write(_config, Describe(disk.Shape, (uint)Math.Min(MaxQueueSize, options.LongestChain)));
    }

    public DeviceType Type => DeviceType.Block;

    public ulong Features =>
        BlockFeatures.SizeMax | BlockFeatures.SegMax | BlockFeatures.BlockSize | BlockFeatures.Flush
        | BlockFeatures.Topology | BlockFeatures.MultiQueue
        | (_disk.Shape.Spec.ReadOnly ? BlockFeatures.ReadOnly : 0)
        | (_disk.Shape.CanDiscard ? BlockFeatures.Discard : 0)
        | (_disk.Shape.CanWriteZeroes ? BlockFeatures.WriteZeroes : 0);

    public int QueueCount => _queues.Length;

    public ushort MaxQueueSize => (ushort)_disk.Shape.Spec.QueueSize;

    public ReadOnlySpan<byte> Config => _config;

    public DiskSpec Spec => _disk.Shape.Spec;

    public DiskLog Log { get; }

    public DiskShape Shape => _disk.Shape;

    public FlagPage? FlagPage { get; }

    public Mapping? SharedRegion => FlagPage?.Region;

    public void StartQueue(int index, QueueConnection connection)
    {
        _queues[index].Connect(connection);
        _pollers.Attach(_queues[index]);
    }

    public void StopQueue(int index)
    {
        _pollers.Detach(_queues[index]);
        _queues[index].Disconnect();
    }

    public void Report(ImageCondition condition) => ((FileDisk)_disk).Condition = condition;

    /// <inheritdoc cref="IDisk.Export"/>
    public void Export(string copy) => _disk.Export(copy);

    public T? Layer<T>() => _layers.OfType<T>().FirstOrDefault();

    /// <summary>Takes over a layer, and puts it in front of the others.</summary>
    public T AddLayer<T>(T layer)
        where T : IDiskLayer
    {
        _layers.Add(_owned.Add(layer));
        Array.ForEach(_queues, queue => queue.Wrap(layer));
        return layer;
    }

    public DiskStats ReadStats()
    {
        // A poller that never parks never reads its doorbell, so needless kicks would go uncounted.
        foreach (BlockQueue queue in _queues.Where(queue => queue.Doorbells.CollectKicks()))
        {
            _pollers.Wake(queue);
        }
        bool stockDriver = _mode == IoMode.Exitless && !_queues.Any(queue => queue.Doorbells.GuestUsesFlagPage);
        return new DiskStats(
            _disk.Shape.Spec.Name,
            (stockDriver ? IoMode.HostPoll : _mode).Name(),
            _disk.EngineName,
            QueueCount,
            _queues.Sum(queue => queue.Counters.Requests),
            _queues.Sum(queue => queue.Counters.Reads),
            _queues.Sum(queue => queue.Counters.Writes),
            _queues.Sum(queue => queue.Counters.Flushes),
            _queues.Sum(queue => queue.Counters.Errors),
            _queues.Sum(queue => queue.Counters.BytesRead),
            _queues.Sum(queue => queue.Counters.BytesWritten),
            _queues.Sum(queue => queue.Doorbells.Kicks),
            _queues.Sum(queue => queue.Doorbells.Interrupts));
    }

    public void Dispose() => _owned.Dispose();

    private BlockConfig Describe(DiskShape shape, uint longestChain)
    {
        const uint MaxSectors = DiskLimits.MaxRequestBytes / BlockSpec.SectorSize;
        int blocksInPhysical = Math.Max(1, shape.PhysicalBlockSize / shape.Spec.BlockSize);
        return new BlockConfig
        {
            Capacity = (ulong)shape.Size / BlockSpec.SectorSize,
            // Two descriptors go to the header and the status. The product of these limits is within ours.
            SegMax = longestChain - 2,
            SizeMax = DiskLimits.MaxRequestBytes / longestChain,
            BlockSize = (uint)shape.Spec.BlockSize,
            PhysicalBlockExponent = (byte)int.Log2(blocksInPhysical),
            MinIoSize = (ushort)blocksInPhysical,
            QueueCount = (ushort)QueueCount,
            MaxDiscardSectors = MaxSectors,
            MaxDiscardSegments = 1,
            DiscardSectorAlignment = (uint)(blocksInPhysical * shape.Spec.BlockSize / BlockSpec.SectorSize),
            MaxWriteZeroesSectors = MaxSectors,
            MaxWriteZeroesSegments = 1,
            WriteZeroesMayUnmap = shape.CanDiscard ? (byte)1 : (byte)0,
        };
    }
}
