using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Recording;

internal enum EntryKind
{
    Write,
    Discard,
    WriteZeroes,
    Flush,

    /// <summary>A request that ended with an error, and so changed and promised nothing.</summary>
    Failed,

    /// <summary>A moment that the guest asked about, as it does when the workload prints.</summary>
    Mark,
}

/// <summary>One request. Entries are in the order of completion, and a position is the number of entries before it.</summary>
/// <param name="Sector">Where on the disk.</param>
/// <param name="Data">Where a write's bytes are in the record, in sectors.</param>
/// <param name="Sectors">How many.</param>
/// <param name="IssuedAt">The position at which the device first saw it.</param>
/// <param name="InFlight">How many others had been issued and had not completed, as this one did.</param>
/// <param name="Kind">What it was.</param>
internal readonly record struct Entry(long Sector, long Data, int Sectors, int IssuedAt, int InFlight, EntryKind Kind)
{
    public bool ChangesDisk => Kind is EntryKind.Write or EntryKind.Discard or EntryKind.WriteZeroes;
}

/// <summary>What a <see cref="Recorder"/> has left in a folder. It lasts for one run, and is read in place.</summary>
internal sealed class DiskRecord : IDisposable
{
    public const int MaxEntries = 1_000_000;
    public const long MaxDataBytes = 4 * Sizes.GiB;

    private readonly CachedFile _entries;
    private readonly CachedFile _data;

    /// <summary>A larger <paramref name="cacheBytes"/> is for the lab, where a miss is slow.</summary>
    public DiskRecord(string folder, int cacheBytes = 256 << 10)
    {
        Folder = folder;
        _entries = new CachedFile(EntriesIn(folder), cacheBytes);
        _data = new CachedFile(DataIn(folder), cacheBytes);
        Count = _entries.CountOf<Entry>();
    }

    public string Folder { get; }

    public int Count { get; }

    public Entry this[int index] => _entries.At<Entry>(index);

    public static string EntriesIn(string folder) => Path.Join(folder, "entries");

    public static string DataIn(string folder) => Path.Join(folder, "data");

    public void ReadData(long sector, Span<byte> destination) => _data.Read(sector * BlockSpec.SectorSize, destination);

    public void Dispose()
    {
        _entries.Dispose();
        _data.Dispose();
    }
}
