using System.Globalization;
using System.Text;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.Devices.Virtio;
using MiniVmm.PowerCuts.Model;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.PowerCuts;

/// <summary>The real recorder, in front of a disk whose requests complete when the test says so.</summary>
internal sealed unsafe class ScriptedDisk : IDiskLane, IDisposable
{
    private readonly Disposables _owned = new();
    private readonly Stack<int> _freeSlots = new(Enumerable.Range(0, DiskLimits.DefaultQueueSize));
    private readonly DiskShape _shape;
    private readonly IDiskLane _lane;
    private readonly PrintedLog.Writer _printed;
    private BlockRequest? _finished;
    private int _start;

    public ScriptedDisk(byte[] image, int blockSize = 512, int maxEntries = DiskRecord.MaxEntries, long maxDataBytes = DiskRecord.MaxDataBytes)
    {
        Folder = _owned.Add(new TemporaryFolder());
        File.WriteAllBytes(Folder["image"], image);
        _shape = new DiskShape(DiskSpec.File(Folder["image"]) with { BlockSize = blockSize }, image.Length, blockSize, CanDiscard: true, CanWriteZeroes: true);
        Recorder = _owned.Add(new Recorder(_shape, Folder.Path, maxEntries, maxDataBytes));
        _lane = Recorder.Wrap(this, queue: null!);
        _printed = _owned.Add(new PrintedLog.Writer(Folder.Path));
    }

    public TemporaryFolder Folder { get; }

    public Recorder Recorder { get; }

    public bool NeedsAttention => _finished is not null;

    public bool MayBlock => false;

    public Descriptor? Doorbell => null;

    public BlockRequest Issue(Request request)
    {
        byte[] bytes = [.. request.ReadableBytes(), 0];
        var parsed = new BlockRequest(_freeSlots.Pop(), new DescriptorChain());
        fixed (byte* start = bytes)
        {
            parsed.Chain.Begin(head: 0);
            parsed.Chain.TryAppend(start, (uint)bytes.Length - 1, writable: false);
            parsed.Chain.TryAppend(start + bytes.Length - 1, 1, writable: true);
            Assert.True(parsed.Parse(_shape));
            Assert.False(_lane.Start(parsed));
        }
        return parsed;
    }

    public void Complete(BlockRequest request, bool succeeds = true)
    {
        (_finished, request.Status) = (request, succeeds ? RequestStatus.Ok : RequestStatus.IoError);
        Assert.Same(request, _lane.TryFinish());
        _freeSlots.Push(request.Slot);
    }

    public void Run(params IEnumerable<Request> requests) => requests.ToList().ForEach(request => Complete(Issue(request)));

    public void BeginWorkload() => _start = Mark();

    /// <summary>A moment that the guest asks about and prints nothing at, as it does for each call.</summary>
    public void NoteCall() => Mark();

    public void Print(string text) => _printed.Add(Mark(), Encoding.UTF8.GetBytes(text));

    public History Finish(int? tearBytes = null)
    {
        _printed.Finish();
        Recorder.Finish();
        return _owned.Add(new History(Folder.Path, _start, _shape.Spec.Path, _shape.Size, tearBytes ?? _shape.Spec.BlockSize, CancellationToken.None));
    }

    public bool Start(BlockRequest request) => false;

    public void Submit()
    {
    }

    public BlockRequest? TryFinish() => Interlocked.Exchange(ref _finished, null);

    public void Dispose() => _owned.Dispose();

    private int Mark()
    {
        byte[] serial = new byte[BlockSpec.SerialLength];
        _lane.RewriteSerial(serial);
        return int.Parse(serial.AsSpan().TrimEnd((byte)0), CultureInfo.InvariantCulture);
    }
}

internal static class HistoryReading
{
    public static byte[] BytesOf(this History history, CutState state)
    {
        byte[] bytes = new byte[history.Image.Size];
        history.Image.Load(state);
        history.Image.Read(0, bytes);
        return bytes;
    }

    public static (List<CutState> States, StatePlanner Planner) Plan(this History history, int most, int seed = 0, Func<Cut, Cut>? tamper = null, int? blockSectors = null)
    {
        using var cuts = new CutList(history.Record, history.FindCuts().Select(tamper ?? (cut => cut)));
        var planner = new StatePlanner(history.Record, cuts, blockSectors ?? history.TearSectors, seed);
        return ([.. planner.Plan(history.Fingerprint).Take(most).Select(planned => planned.State)], planner);
    }
}
