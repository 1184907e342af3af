using System.Globalization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Recording;

internal enum RecordEnd
{
    Whole,
    TooManyEntries,
    TooMuchData,
    NotStored,
}

/// <summary>
/// Writes down every change and flush that a disk is given. A request counts as issued once the device has seen it, and as complete
/// before the guest can see that. So whatever the guest may take for durable is durable in the record.
/// </summary>
internal sealed class Recorder(DiskShape shape, string folder, int maxEntries = DiskRecord.MaxEntries, long maxDataBytes = DiskRecord.MaxDataBytes) : IDiskLayer
{
    /// <summary>The serial number, in place of a mark's position, once the record has ended.</summary>
    public const int NoMark = -1;

    private readonly Lock _lock = new();
    private readonly AppendedFile _entries = new(DiskRecord.EntriesIn(folder));
    private readonly AppendedFile _data = new(DiskRecord.DataIn(folder), bufferBytes: 1 << 20);
    private int _count;
    private int _inFlight;
    private bool _isAtMark;
    private RecordEnd? _end;
    private string _failure = "";

    public IDiskLane Wrap(IDiskLane inner, BlockQueue queue) => new Lane(this, inner, shape.Spec.QueueSize);

    /// <summary>Throws if the record has been given up.</summary>
    public void Check()
    {
        const string Shorten = "Shorten the workload, or put what the set-up writes into the image beforehand";
        lock (_lock)
        {
            string? reason = _end switch
            {
                RecordEnd.TooManyEntries => $"The record passed its limit of {maxEntries:N0} writes, flushes and prints. {Shorten}.",
                RecordEnd.TooMuchData => $"The record passed its limit of {Sizes.Format(maxDataBytes)} written. {Shorten}.",
                RecordEnd.NotStored => $"The record cannot be stored: {_failure}. Set TMPDIR to a folder with more room.",
                _ => null,
            };
            if (reason is not null)
            {
                throw new MiniVmmException(reason);
            }
        }
    }

    /// <summary>Ends the record, and throws if it is not whole. Requests that are in flight are left out.</summary>
    public void Finish()
    {
        lock (_lock)
        {
            try
            {
                _data.Flush();
                _entries.Flush();
                _end ??= RecordEnd.Whole;
            }
            catch (IOException error)
            {
                Abandon(error);
            }
        }
        Check();
    }

    public void Dispose()
    {
        _entries.Dispose();
        _data.Dispose();
    }

    private void Abandon(IOException error) => (_end, _failure) = (_end ?? RecordEnd.NotStored, error.Message);

    /// <summary>The data is copied now. Later on, the guest's page may hold what it wrote after a cut.</summary>
    private Entry Issue(BlockRequest request)
    {
        lock (_lock)
        {
            EntryKind kind = request.Type switch
            {
                RequestType.Write => EntryKind.Write,
                RequestType.Discard => EntryKind.Discard,
                RequestType.WriteZeroes => EntryKind.WriteZeroes,
                _ => EntryKind.Flush,
            };
            var entry = new Entry(request.Offset / BlockSpec.SectorSize, _data.Length / BlockSpec.SectorSize, request.Length / BlockSpec.SectorSize, _count, InFlight: 0, kind);
            (_inFlight, _isAtMark) = (_inFlight + 1, false);
            if (kind == EntryKind.Write)
            {
                Store(request);
            }
            return entry;
        }
    }

    private void Store(BlockRequest write)
    {
        _end ??= _data.Length + write.Length > maxDataBytes ? RecordEnd.TooMuchData : null;
        try
        {
            foreach (Span<byte> piece in write.Data(0, _end is null ? write.Length : 0))
            {
                _data.Append(piece);
            }
        }
        catch (IOException error)
        {
            Abandon(error);
        }
    }

    private void Complete(Entry issued, BlockRequest request)
    {
        lock (_lock)
        {
            _inFlight--;
            Log(request.Status == RequestStatus.Ok ? issued : issued with { Kind = EntryKind.Failed });
            if (request is { WriteThrough: true, ChangesDisk: true, Status: RequestStatus.Ok })
            {
                Log(new Entry { Kind = EntryKind.Flush, IssuedAt = _count });
            }
        }
    }

    /// <summary>Moments with nothing between them share one mark.</summary>
    private int Mark()
    {
        lock (_lock)
        {
            if (!_isAtMark)
            {
                Log(new Entry { Kind = EntryKind.Mark, IssuedAt = _count });
            }
            return _end is null ? _count - 1 : NoMark;
        }
    }

    private void Log(Entry entry)
    {
        _end ??= _count == maxEntries ? RecordEnd.TooManyEntries : null;
        try
        {
            if (_end is null)
            {
                _entries.Append(entry with { InFlight = _inFlight });
                (_count, _isAtMark) = (_count + 1, entry.Kind == EntryKind.Mark);
            }
        }
        catch (IOException error)
        {
            Abandon(error);
        }
    }

    private sealed class Lane(Recorder recorder, IDiskLane inner, int slots) : LayerLane(inner)
    {
        private readonly Entry?[] _issued = new Entry?[slots];
        private readonly Queue<BlockRequest> _done = new(slots);

        public override bool NeedsAttention => _done.Count > 0 || Inner.NeedsAttention;

        public override bool MayBlock => true;

        // Nothing that is recorded completes at once, so a flush that the guest sent along with a write does not cover it.
        public override bool Start(BlockRequest request)
        {
            if (request.Type == RequestType.Read)
            {
                return Inner.Start(request);
            }
            _issued[request.Slot] = recorder.Issue(request);
            if (Inner.Start(request))
            {
                _done.Enqueue(request);
            }
            return false;
        }

        public override BlockRequest? TryFinish()
        {
            BlockRequest? request = _done.TryDequeue(out BlockRequest? done) ? done : Inner.TryFinish();
            if (request is not null && _issued[request.Slot] is { } issued)
            {
                _issued[request.Slot] = null;
                recorder.Complete(issued, request);
            }
            return request;
        }

        /// <summary>The serial number is the record's clock: the one request that any driver can send, and that falls in line with the writes.</summary>
        public override void RewriteSerial(Span<byte> serial)
        {
            serial.Clear();
            recorder.Mark().TryFormat(serial, out _, provider: CultureInfo.InvariantCulture);
        }
    }
}
