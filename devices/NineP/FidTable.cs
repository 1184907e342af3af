using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>The guest's fids, and which of them the current request has named.</summary>
internal sealed class FidTable(NinePMessage message, EntryTable entries, int limit)
{
    private readonly Dictionary<uint, Fid> _fids = new(new SeededComparer());
    private readonly Pool<Fid> _pool = new();

    public int Count => _fids.Count;

    public IEnumerable<Fid> All => _fids.Values;

    /// <summary>Those of the current request: two at most.</summary>
    public List<Fid> Named { get; } = new(2);

    public Fid? Find(uint number) => _fids.GetValueOrDefault(number);

    /// <summary>The fid that the request names next. Null if it has no such number.</summary>
    public Fid? Take()
    {
        Fid? fid = message.TryTake(out uint number) ? Find(number) : null;
        if (fid is not null)
        {
            Named.Add(fid);
        }
        return fid;
    }

    /// <summary>Whether a fid of that number can be added. Returns zero, or the negated error number.</summary>
    public int CheckNew(uint number)
    {
        if (_fids.ContainsKey(number))
        {
            return -EBADF;
        }
        return _fids.Count < limit ? 0 : -ENFILE;
    }

    public Fid Add(uint number, uint uid, Entry entry)
    {
        Fid fid = _pool.Take();
        fid.Number = number;
        fid.Uid = uid;
        fid.Entry = entry;
        entry.Users++;
        _fids.Add(number, fid);
        return fid;
    }

    public void Move(Fid fid, Entry entry)
    {
        entry.Users++;
        entries.Drop(fid.Entry);
        fid.Entry = entry;
    }

    /// <summary>It must be only a name again.</summary>
    public void Remove(Fid fid)
    {
        _fids.Remove(fid.Number);
        entries.Drop(fid.Entry);
        _pool.Return(fid);
    }

    /// <summary>So that a guest cannot choose numbers that all fall into one bucket.</summary>
    private sealed class SeededComparer : IEqualityComparer<uint>
    {
        public bool Equals(uint one, uint other) => one == other;

        public int GetHashCode(uint number) => HashCode.Combine(number);
    }
}
