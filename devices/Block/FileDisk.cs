using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using Tmds.Linux;

namespace MiniVmm.Devices.Block;

/// <summary>A disk on an image file or a block device: what all its queues share.</summary>
internal sealed class FileDisk : IDisk
{
    private readonly DiskImage _image;
    private readonly StorageEngine _engine;
    private readonly bool _allowInline;
    private readonly bool _readsAround;
    private readonly Queue<IStorageEngine> _unusedEngines;
    private readonly Disposables _owned = new();
    private volatile bool _syncFailed;

    /// <summary>The caller keeps <paramref name="image"/> open for as long as the disk lives.</summary>
    public FileDisk(DiskImage image, EngineChooser engines, IoOptions options, DiskLog log)
    {
        DiskSpec spec = image.Spec;
        _image = image;
        Log = log;

        // Whoever names an engine wants to see that engine at work.
        _allowInline = options.Tuning.InlineIo && spec.Engine == StorageEngine.Auto;
        _readsAround = options.BlockDevicesAreEmulated && image.IsBlockDevice;
        try
        {
            Overlay = spec.Snapshot && !spec.ReadOnly ? _owned.Add(new SnapshotOverlay(image.Size)) : null;
            Cache = _allowInline && !spec.Direct && CachedImage.TryCreate(_owned.Add(image.Reopen()), image.Size) is { } cache ? _owned.Add(cache) : null;
            (_engine, IStorageEngine[] made) = engines.Create(spec, new(() => _owned.Add(new WorkerPool(spec.QueueSize * (spec.QueueCount ?? 1)))));
            _unusedEngines = new(made.Select(_owned.Add));
        }
        catch (MiniVmmException)
        {
            Dispose();
            throw;
        }
        Zeroing = spec.ReadOnly ? default : Overlay?.Zeroing() ?? image.Zeroing();
        Shape = new DiskShape(spec, image.Size, image.PhysicalBlockSize, Zeroing.PunchHole, Zeroing.PunchHole || Zeroing.ZeroRange);
    }

    public DiskShape Shape { get; }

    public string EngineName => _engine.Name();

    public DiskLog Log { get; }

    public SnapshotOverlay? Overlay { get; }

    public CachedImage? Cache { get; }

    public ZeroingSupport Zeroing { get; }

    /// <summary>False where nothing that the guest writes is meant to last.</summary>
    public bool NeedsSync => _image.IsWritten;

    /// <summary>
    /// After a failed sync Linux forgets the data that it could not write, and the next sync succeeds.
    /// So this is never cleared, and every later flush fails too.
    /// </summary>
    public bool SyncFailed => _syncFailed;

    /// <summary>Where the image is a cache in front of the real one: what has been reported of that.</summary>
    public ImageCondition Condition { get; set; } = ImageCondition.Sound;

    /// <summary>Lets a test stand between the lanes and the real engine.</summary>
    public Func<IStorageEngine, IStorageEngine>? Interpose { get; init; }

    public void MarkSyncFailed() => _syncFailed = true;

    public IDiskLane OpenLane(IReadOnlyList<BlockRequest> slots)
    {
        Descriptor file = _image.Reopen();
        QueueFile image = _owned.Add(new QueueFile(file, _image.Alignment, _allowInline) { Cache = Cache, ReadAround = _readsAround ? new ReadAround(file) : null });
        QueueFile? overlay = Overlay is null ? null : _owned.Add(new QueueFile(Overlay.Reopen(), alignment: 1, _allowInline));
        IStorageEngine engine = _unusedEngines.Dequeue();
        return _owned.Add(new FileLane(this, Interpose?.Invoke(engine) ?? engine, image, overlay, slots));
    }

    public void Export(string copy)
    {
        if (Overlay is not null)
        {
            using SafeFileHandle file = HostFiles.Open(copy, LibC.O_WRONLY);
            Overlay.WriteOver(file);
        }
        else if (NeedsSync)
        {
            using Descriptor file = _image.Reopen();
            _syncFailed |= LibC.fsync(file.Number) < 0;
            if (_syncFailed)
            {
                throw _image.Spec.Refusal("its storage has lost writes, so no checkpoint of it would be whole");
            }
        }
    }

    public void Dispose() => _owned.Dispose();
}
