using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;

namespace MiniVmm.Devices.Block;

/// <summary>A disk on an image file or a block device: what all its queues share.</summary>
internal sealed class FileDisk : IDisk
{
    private const PosixSignal FileTooLarge = (PosixSignal)25;

    // A write past the process's file size limit raises SIGXFSZ. It must fail that request, not end the VMM.
    // The runtime handles a signal some time later, so this outlives every disk.
    private static readonly Lazy<PosixSignalRegistration> IgnoreFileTooLarge =
        new(() => PosixSignalRegistration.Create(FileTooLarge, signal => signal.Cancel = true));

    private readonly DiskImage _image;
    private readonly StorageEngine _engine;
    private readonly bool _allowInline;
    private readonly Lazy<WorkerPool> _workers;
    private readonly Disposables _owned = new();
    private volatile bool _syncFailed;

    /// <summary>The caller keeps <paramref name="image"/> open for as long as the disk lives.</summary>
    public FileDisk(DiskImage image, StorageEngine engine, bool allowInline, DiskLog log)
    {
        DiskSpec spec = image.Spec;
        _image = image;
        _engine = engine;
        // Whoever names an engine wants to see that engine at work.
        _allowInline = allowInline && spec.Engine == StorageEngine.Auto;
        _workers = new(() => _owned.Add(new WorkerPool(spec.QueueSize * (spec.QueueCount ?? 1))));
        Log = log;
        _ = IgnoreFileTooLarge.Value;
        Overlay = spec.Snapshot && !spec.ReadOnly ? _owned.Add(new SnapshotOverlay(image.Size)) : null;
        Zeroing = spec.ReadOnly ? default : Overlay?.Zeroing() ?? image.Zeroing();
        Shape = new DiskShape(spec, image.Size, image.PhysicalBlockSize, Zeroing.PunchHole, Zeroing.PunchHole || Zeroing.ZeroRange);
    }

    public DiskShape Shape { get; }

    public string EngineName => _engine.Name();

    public DiskLog Log { get; }

    public SnapshotOverlay? Overlay { get; }

    public ZeroingSupport Zeroing { get; }

    /// <summary>False where nothing that the guest writes is meant to last.</summary>
    public bool NeedsSync => _image.IsWritten;

    /// <summary>
    /// After a failed sync Linux forgets the data that it could not write, and the next sync succeeds.
    /// So this is never cleared, and every later flush fails too.
    /// </summary>
    public bool SyncFailed => _syncFailed;

    /// <summary>Lets a test stand between the lanes and the real engine.</summary>
    public Func<IStorageEngine, IStorageEngine>? Interpose { get; init; }

    public void MarkSyncFailed() => _syncFailed = true;

    public IDiskLane OpenLane(IReadOnlyList<BlockRequest> slots)
    {
        QueueFile image = _owned.Add(new QueueFile(_image.Reopen(), _image.Alignment, _allowInline));
        QueueFile? overlay = Overlay is null ? null : _owned.Add(new QueueFile(Overlay.Reopen(), alignment: 1, _allowInline));
        IStorageEngine engine = EngineChooser.Create(_engine, slots.Count, _workers);
        return _owned.Add(new FileLane(this, _owned.Add(Interpose?.Invoke(engine) ?? engine), image, overlay, slots));
    }

    public void Dispose() => _owned.Dispose();
}
