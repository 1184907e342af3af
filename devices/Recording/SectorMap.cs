using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Recording;

internal enum Origin
{
    Image,
    Zeros,
    Record,

    /// <summary>What a check has written.</summary>
    Scratch,
}

/// <summary>Sectors in a row that come from one place. In the record, their data starts at the sector <paramref name="Data"/>.</summary>
internal readonly record struct SectorRun(long Sector, long Sectors, Origin Origin, long Data = 0);

/// <summary>
/// Says where each sector's content is. It is a tree that branches eight ways, and only where neighbours differ.
/// So it never takes more than a fiftieth of the disk's size, however often that is written.
/// </summary>
internal sealed unsafe class SectorMap : IDisposable
{
    private const int BranchBits = 3, Branches = 1 << BranchBits;

    // A slot holds a tag in its low bits. Above that is a node's place, or the distance from a sector to its data.
    private const int TagBits = 3, NodeTag = 4;

    private readonly Mapping _memory;
    private readonly long* _slots;
    private readonly int _rootBits;
    private long _used = Branches;

    public SectorMap(long sectors)
    {
        _rootBits = (((int)long.Log2(sectors) / BranchBits) + 1) * BranchBits;
        _memory = Mapping.Anonymous(((sectors / (Branches - 1)) + _rootBits + 1) * Branches * sizeof(long));
        _slots = (long*)_memory.Start;
    }

    public void Clear() => (_slots[0], _used) = (0, Branches);

    public void Set(SectorRun run)
    {
        long value = (run.Origin == Origin.Record ? (run.Data - run.Sector) << TagBits : 0) | (long)run.Origin;
        if (run.Sectors > 0)
        {
            Set(slot: 0, start: 0, _rootBits, run.Sector, run.Sector + run.Sectors, value);
        }
    }

    /// <summary>The longest run from <paramref name="sector"/> that stops at or before <paramref name="end"/>.</summary>
    public SectorRun RunAt(long sector, long end)
    {
        long value = Find(sector, out long reached);
        while (reached < end && Find(reached, out long further) == value)
        {
            reached = further;
        }
        return new SectorRun(sector, Math.Min(reached, end) - sector, (Origin)TagOf(value), sector + (value >> TagBits));
    }

    public void Dispose() => _memory.Dispose();

    private static long TagOf(long value) => value & ((1 << TagBits) - 1);

    private long Find(long sector, out long end)
    {
        long value = _slots[0];
        int bits = _rootBits;
        while (TagOf(value) == NodeTag)
        {
            bits -= BranchBits;
            value = _slots[(value >> TagBits) + ((sector >> bits) & (Branches - 1))];
        }
        end = ((sector >> bits) + 1) << bits;
        return value;
    }

    // A node stays once it is made, so that no pattern of writes can use up the memory.
    private void Set(long slot, long start, int bits, long from, long to, long value)
    {
        if (TagOf(_slots[slot]) != NodeTag)
        {
            if (from <= start && start + (1L << bits) <= to)
            {
                _slots[slot] = value;
                return;
            }
            new Span<long>(_slots + _used, Branches).Fill(_slots[slot]);
            _slots[slot] = (_used << TagBits) | NodeTag;
            _used += Branches;
        }
        bits -= BranchBits;
        long last = Math.Min((to - 1 - start) >> bits, Branches - 1);
        for (long branch = Math.Max(from - start, 0) >> bits; branch <= last; branch++)
        {
            Set((_slots[slot] >> TagBits) + branch, start + (branch << bits), bits, from, to, value);
        }
    }
}
