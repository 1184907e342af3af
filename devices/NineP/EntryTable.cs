using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// The names that the guest has walked to. Its kernel never looks a name up again while it is in use, so where the file
/// server asks for that, this table does it.
/// </summary>
internal sealed class EntryTable
{
    private readonly HashSet<Entry> _named = new(Entry.ByPlace);
    private readonly Pool<Entry> _pool = new();
    private readonly Entry _sought = new();
    private readonly Stack<Entry> _way = new();
    private readonly FuseClient _fuse;
    private readonly KnownFiles _files;
    private readonly int _limit;

    public EntryTable(FuseClient fuse, KnownFiles files, int limit)
    {
        _fuse = fuse;
        _files = files;
        _limit = limit;
        Root = new Entry { File = files.Add(new EntryOut { Nodeid = FuseSpec.RootId }), Users = 1 };
    }

    public Entry Root { get; }

    public int Count => _pool.InUse;

    public bool IsFull => Count >= _limit;

    /// <summary>Returns zero, or the negated error number. The entry has one more user.</summary>
    public int Walk(Entry folder, ReadOnlySpan<byte> name, out Entry entry, out Attr attributes)
    {
        EntryOut found = default;
        int error = IsFull ? -ENFILE : LookUp(folder, name, out found);
        entry = error < 0 ? folder : Add(folder, name, found);
        attributes = found.Attr;
        return error;
    }

    /// <summary>Takes what the server has found or made under a name. The entry has one more user.</summary>
    public Entry Add(Entry folder, ReadOnlySpan<byte> name, in EntryOut found)
    {
        if (Find(folder, name) is { } known && known.File.Node == found.Nodeid)
        {
            known.File.Lookups++;
            known.Users++;
            return known;
        }
        NoteRemoval(folder, name);
        Entry entry = _pool.Take();
        entry.File = _files.Add(found);
        entry.Users = 1;
        Place(entry, folder, name);
        return entry;
    }

    public void Drop(Entry? entry)
    {
        while (entry is not null && --entry.Users == 0)
        {
            Entry? folder = entry.Parent;
            bool isHeldByServer = folder is null && entry.File.Type != FileType.Regular;
            if (folder is not null)
            {
                _named.Remove(entry);
            }
            entry.Parent = null;
            _files.Drop(entry.File);
            _pool.Return(entry);

            // A folder or a pipe that was removed keeps a descriptor until it is forgotten.
            if (isHeldByServer)
            {
                _files.Flush();
            }
            entry = folder;
        }
    }

    /// <summary>The folder must have another user than its entries.</summary>
    public void NoteRemoval(Entry folder, ReadOnlySpan<byte> name)
    {
        if (Find(folder, name) is { } entry)
        {
            TakeName(entry);
        }
    }

    /// <summary>Each folder must have another user than its entries.</summary>
    public void NoteMove(Entry folder, ReadOnlySpan<byte> name, Entry newFolder, ReadOnlySpan<byte> newName)
    {
        Entry? moved = Find(folder, name);
        NoteRemoval(folder, name);
        NoteRemoval(newFolder, newName);

        // The host may have moved folders too, so that the way up from here would go round.
        if (moved is not null && !IsAtOrBelow(newFolder, moved))
        {
            Place(moved, newFolder, newName);
        }
    }

    /// <summary>
    /// Looks the entry's whole path up again, as Linux does after ESTALE. Returns zero, or the negated error number.
    /// </summary>
    public int Refresh(Entry entry)
    {
        _way.Clear();
        for (Entry step = entry; step.Parent is not null && _way.Count <= ShareLimits.MaxDepth; step = step.Parent)
        {
            _way.Push(step);
        }
        int error = 0;
        while (error == 0 && _way.TryPop(out Entry? step))
        {
            error = LookUp(step.Parent!, step.Name, out EntryOut found);
            error = error < 0 ? error : Rebind(step, found);
        }
        return error;
    }

    private static bool IsAtOrBelow(Entry entry, Entry folder)
    {
        Entry? above = entry;
        while (above is not null && above != folder)
        {
            above = above.Parent;
        }
        return above is not null;
    }

    private int LookUp(Entry folder, ReadOnlySpan<byte> name, out EntryOut found)
    {
        int error = _fuse.Begin(Opcode.Lookup, folder.File.Node).WithText(name).Send(out found);
        return error == 0 && found.Nodeid == 0 ? -ENOENT : error;
    }

    private int Rebind(Entry entry, in EntryOut found)
    {
        if (found.Nodeid == entry.File.Node)
        {
            entry.File.Lookups++;
            return 0;
        }

        // An inode of the guest's cannot become one of another kind.
        if (KnownFile.TypeOf(found.Attr) != entry.File.Type)
        {
            _files.Forget(found.Nodeid, lookups: 1);
            return -ESTALE;
        }
        _files.Drop(entry.File);
        entry.File = _files.Add(found);
        return 0;
    }

    private Entry? Find(Entry folder, ReadOnlySpan<byte> name)
    {
        _sought.Parent = folder;
        _sought.Name = name;
        return _named.TryGetValue(_sought, out Entry? entry) ? entry : null;
    }

    private void Place(Entry entry, Entry folder, ReadOnlySpan<byte> name)
    {
        folder.Users++;
        entry.Parent = folder;
        entry.Name = name;
        _named.Add(entry);
    }

    private void TakeName(Entry entry)
    {
        Entry? folder = entry.Parent;
        _named.Remove(entry);
        entry.Parent = null;
        Drop(folder);
    }
}
