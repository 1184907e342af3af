using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.NineP;

/// <summary>How the guest's kernel writes through one opening of a file.</summary>
internal enum Writing
{
    Never,

    /// <summary>Each write comes as it is made, with its place.</summary>
    Direct,

    /// <summary>The same, but at the host's end of the file.</summary>
    Appending,

    /// <summary>Into the guest's page cache, from which it comes later.</summary>
    Cached,
}

/// <summary>One of the file server's nodes, and what one inode of the guest's has done with it.</summary>
internal sealed class KnownFile
{
    private int _directWriters;
    private int _cachedWriters;
    private long _size;
    private long _readEnd;
    private bool _mayBeMapped;

    public ulong Node { get; private set; }

    public FileType Type { get; private set; }

    public Qid Qid { get; private set; }

    /// <summary>How often the server has given out the node's number for this object.</summary>
    public ulong Lookups { get; set; }

    /// <summary>The entry and the open fids that refer to it.</summary>
    public int Users { get; set; }

    public static FileType TypeOf(in Attr attributes) => (FileType)attributes.Mode & FileType.Mask;

    public static Qid QidOf(in EntryOut found) => Qid.Of(TypeOf(found.Attr), found.Attr.Ino) with
    {
        // Only what lies under a root may be believed for longer than a second.
        Version = found.AttrValid > 1 ? 1u : 0,
    };

    public void Describe(in EntryOut found)
    {
        Node = found.Nodeid;
        Type = TypeOf(found.Attr);
        Qid = QidOf(found);
        _size = found.Attr.Size;
        _readEnd = 0;
        _mayBeMapped = false;
    }

    /// <summary>
    /// Newer kernels keep O_APPEND to themselves, and let direct writers run side by side, so two that append would
    /// choose one place. A writer that goes through the cache takes the inode's lock, and so each but the first does.
    /// </summary>
    public Writing AddWriter(bool appends)
    {
        if (appends)
        {
            return Writing.Appending;
        }
        if (_directWriters == 0)
        {
            _directWriters++;
            return Writing.Direct;
        }
        _cachedWriters++;
        return Writing.Cached;
    }

    public void RemoveWriter(Writing writing)
    {
        _directWriters -= writing == Writing.Direct ? 1 : 0;
        _cachedWriters -= writing == Writing.Cached ? 1 : 0;
    }

    /// <summary>
    /// Linux writes cached pages back through any opening, also one that appends. A mapped page lies inside the size
    /// that the guest believes in, and it was read first.
    /// </summary>
    public bool MayBeWriteBack(long offset) =>
        _cachedWriters > 0 || (offset % Mapping.PageSize == 0 && offset < Math.Min(_size, _readEnd));

    /// <summary>
    /// 9p does not say whether a program waits for a write's result. None does for a cached writer's or a mapped page's,
    /// and such a page need not have been read: the guest knows that what it has added by ftruncate is zero.
    /// </summary>
    public bool MayFailUnseen(long offset) =>
        _cachedWriters > 0 || (_mayBeMapped && offset % Mapping.PageSize == 0 && offset < _size);

    /// <summary>Only an opening for both reading and writing lets a mapping change the file.</summary>
    public void NoteMappableOpening() => _mayBeMapped = true;

    /// <summary>The guest has been told this size, or has set it.</summary>
    public void NoteSize(long size)
    {
        _size = size;
        _readEnd = Math.Min(_readEnd, size);
    }

    public void NoteRead(long end) => _readEnd = Math.Max(_readEnd, end);

    public void NoteWrite(long end) => _size = Math.Max(_size, end);
}
