namespace MiniVmm.Devices.FileSystem;

[Flags]
internal enum Access : byte
{
    /// <summary>The descriptor only stands for the file.</summary>
    None = 0,
    Read = 1,
    Write = 2,
}

/// <summary>
/// A file or folder that the guest knows by number. The object is used again once the guest has forgotten it.
/// </summary>
internal sealed class Node
{
    private byte[] _name = [];
    private int _nameLength;

    public Node(ulong id) => (Id, Idle) = (id, new LinkedListNode<Node>(this));

    /// <summary>
    /// Its place in the table, under a count of that place's uses, so that an old number finds nothing.
    /// </summary>
    public ulong Id { get; set; }

    public bool IsInUse { get; set; }

    public FileIdentity Identity { get; set; }

    public bool IsFolder => Identity.Type == FileType.Folder;

    public bool IsRegular => Identity.Type == FileType.Regular;

    /// <summary>Where it was last seen. Null for the share's own folder, and for a file with no name.</summary>
    public Node? Parent { get; set; }

    public EntryName Name
    {
        get => EntryName.TryCreate(_name.AsSpan(0, _nameLength), out EntryName name) ? name : default;
        set
        {
            _nameLength = value.Terminated.Length;
            if (_name.Length < _nameLength)
            {
                _name = new byte[(_nameLength + 31) & ~31];
            }
            value.Terminated.CopyTo(_name);
        }
    }

    /// <summary>How often the guest has been given the number, less what it has forgotten.</summary>
    public ulong Lookups { get; set; }

    /// <summary>The nodes that have this one as their <see cref="Parent"/>.</summary>
    public int Children { get; set; }

    /// <summary>How often the guest has it open. They all share <see cref="Descriptor"/>.</summary>
    public long Opens { get; set; }

    /// <summary>Negative while there is none.</summary>
    public int Descriptor { get; set; } = -1;

    public Access Access { get; set; }

    /// <summary>Its link in the list of descriptors that nothing needs.</summary>
    public LinkedListNode<Node> Idle { get; }

    /// <summary>Its first change may copy it to an upper layer, which gives it a new identity.</summary>
    public bool IsOnOverlay { get; set; }

    /// <summary>
    /// The guest knows it by several names, on overlayfs. A copy-up parts the name that was used from the others,
    /// and only a lookup says which that is.
    /// </summary>
    public bool IsNameInDoubt { get; set; }

    /// <summary>The guest has removed its last name.</summary>
    public bool IsRemoved { get; set; }

    /// <summary>What closing an earlier descriptor reported, and the guest has not been told.</summary>
    public int CloseError { get; set; }

    /// <summary>
    /// The size and time that the guest believes in. Null after it has changed them, when it asks again by itself.
    /// </summary>
    public DataStamp? Told { get; set; }

    /// <summary>The change time at which the guest's cached pages were right, or zero.</summary>
    public long CachedAt { get; set; }

    /// <summary>The group that a set-group-id folder gives to what is made in it.</summary>
    public uint? InheritedGroup { get; set; }

    /// <summary>By <see cref="Host.Clock"/>.</summary>
    public long HasNoDefaultAclUntil { get; set; }

    /// <summary>Makes the object that of another file.</summary>
    public void Reset(in FileIdentity identity)
    {
        Identity = identity;
        IsInUse = true;
        IsOnOverlay = false;
        IsNameInDoubt = false;
        IsRemoved = false;
        CloseError = 0;
        Told = null;
        CachedAt = 0;
        HasNoDefaultAclUntil = 0;
    }
}
