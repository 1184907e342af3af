using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.PowerCuts.Model;

/// <summary>A finished run of a workload, with all that is worked out from it.</summary>
internal sealed class History : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly Fingerprints _fingerprints;
    private readonly CancellationToken _cancellation;

    /// <summary><paramref name="start"/> is the position at which the workload began.</summary>
    public History(string folder, int start, string? imagePath, long size, int tearBytes, CancellationToken cancellation)
    {
        try
        {
            TearSectors = tearBytes / BlockSpec.SectorSize;
            _cancellation = cancellation;
            Record = _owned.Add(new DiskRecord(folder));
            Start = Math.Clamp(start, 0, Record.Count);
            Printed = _owned.Add(new PrintedLog(folder));
            Image = _owned.Add(new StateImage(Record, imagePath, size));
            _fingerprints = _owned.Add(new Fingerprints(Record, Start, Image, cancellation));
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public DiskRecord Record { get; }

    public int Start { get; }

    /// <summary>The mark at which the workload exited.</summary>
    public int Exit { get; init; } = int.MaxValue;

    public int TearSectors { get; }

    public CallLog Calls { get; init; } = new();

    public PrintedLog Printed { get; }

    public StateImage Image { get; }

    public CutState BeforeWorkload => new(Cut.Settled(Start), []);

    public IEnumerable<Entry> Workload => Enumerable.Range(Start, Record.Count - Start).Select(index => Record[index]);

    public IEnumerable<Entry> BeforeExit => Workload.Take(Exit - Start);

    /// <summary>The position of the first request that failed.</summary>
    public int? FailedAt => Workload.Index().Where(each => each.Item.Kind == EntryKind.Failed).Select(each => (int?)(Start + each.Index)).FirstOrDefault();

    public IEnumerable<Cut> FindCuts() => CutList.Find(Record, Start, Printed);

    /// <summary>The sectors that one loss took.</summary>
    public (long First, int Count) Reach(Loss loss) => (Record[loss.First].Sector + loss.Skip, Math.Min(loss.Sectors, Record[loss.First].Sectors));

    public byte[] PrintedBefore(Cut cut) => Printed.Read(0, Printed.BytesBefore(cut.Position));

    /// <summary>Equal for states that a check cannot tell apart.</summary>
    public ulong Fingerprint(CutState state)
    {
        _cancellation.ThrowIfCancellationRequested();
        return _fingerprints.Of(state) + Fingerprints.Mix(Fingerprints.Mix(~(ulong)Printed.BytesBefore(state.Cut.Position)));
    }

    public void Dispose() => _owned.Dispose();
}
