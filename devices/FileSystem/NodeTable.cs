using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The numbers by which the guest knows files. A node is a name under its parent and needs no descriptor, so the guest
/// can know far more files than this process can open. The table allocates only while it grows.
/// </summary>
internal sealed partial class NodeTable
{
    private const ulong NextUse = 1UL << 32;
    private const int EvictionLooks = 4096;

    private readonly List<Node> _nodes = [];
    private readonly Stack<Node> _free = new();
    private readonly Dictionary<FileIdentity, Node> _byInode = [];
    private readonly NodeDescriptors _descriptors;
    private readonly GuestMetadata _metadata;
    private readonly int _limit;
    private int _hand;

    /// <summary>Takes over <paramref name="rootDescriptor"/>.</summary>
    public NodeTable(int rootDescriptor, FileIdentity root, NodeDescriptors descriptors, GuestMetadata metadata, int limit)
    {
        _descriptors = descriptors;
        _metadata = metadata;
        _limit = limit;
        Root = Add(root)!;
        descriptors.Set(Root, rootDescriptor, Access.None);
        descriptors.TryHold(Root);
    }

    public Node Root { get; }

    /// <summary>
    /// Whether a full table may take a number back. A guest that reads without opening could not recover.
    /// </summary>
    public bool MayEvict { get; init; }

    public int Count => _nodes.Count - _free.Count;

    /// <summary>Null for a number that was never given out, or has been forgotten.</summary>
    public Node? Find(ulong id)
    {
        uint place = (uint)id - 1;
        Node? node = place < _nodes.Count ? _nodes[(int)place] : null;
        return node?.Id == id && (node.Lookups > 0 || node == Root) ? node : null;
    }

    public Node? Find(in FileIdentity identity)
    {
        Node? node = _byInode.GetValueOrDefault(identity.WithoutBirth);
        if (node is null || node.Identity == identity)
        {
            return node;
        }

        // Either the inode's number is used again, or overlayfs has copied the file up. Only a descriptor can tell.
        if (node.Descriptor >= 0 && FileCalls.Status(node.Descriptor, out FileStatus status) == 0)
        {
            Recognize(node, status.Identity);
        }
        return node.Identity == identity ? node : null;
    }

    /// <summary>Takes the identity that the node's own file has now.</summary>
    public void Recognize(Node node, in FileIdentity identity)
    {
        if (node.Identity == identity || node.Identity.Type != identity.Type)
        {
            return;
        }
        _metadata.Move(node.Identity, identity);
        bool wasIndexed = Unindex(node);
        node.Identity = identity;
        if (wasIndexed)
        {
            _byInode[identity.WithoutBirth] = node;
        }
    }

    /// <summary>
    /// Counts one lookup of what was found under a name, or with none. Returns zero, or the negated error number.
    /// </summary>
    public int Remember(Node? parent, EntryName name, in FileIdentity identity, out Node node)
    {
        if ((Find(identity) ?? Add(identity)) is not { } known)
        {
            node = Root;
            return -ENFILE;
        }
        node = known;
        node.Lookups++;
        if (!node.IsFolder && parent is not null)
        {
            node.IsOnOverlay = parent.IsOnOverlay;
        }
        if (parent is not null && !TryMove(node, parent, name))
        {
            Forget(node, 1);
            return -ELOOP;
        }
        return 0;
    }

    /// <summary>Notes where a node now is. False if that would put a folder inside itself, or too deep.</summary>
    public bool TryMove(Node node, Node parent, EntryName name)
    {
        if (node.Parent != parent)
        {
            if (node.IsFolder && (node == Root || !CanHold(parent, node)))
            {
                return false;
            }
            parent.Children++;
            Orphan(node);
            node.Parent = parent;
        }
        node.Name = name;
        return true;
    }

    /// <summary>The file's last name is gone, so the host may give its identity to another.</summary>
    public void Retire(in FileIdentity identity)
    {
        Node? node = Find(identity);
        if (node is not { Opens: > 0 })
        {
            _metadata.Drop(identity);
        }
        if (node is not null && node != Root)
        {
            node.IsRemoved = true;
            Unindex(node);
            Orphan(node);
        }
    }

    public void Forget(Node node, ulong lookups)
    {
        node.Lookups -= Math.Min(lookups, node.Lookups);
        Collect(node);
    }

    /// <summary>Forgets all but the share's own folder.</summary>
    public void Clear() => _nodes.ForEach(node => Forget(node, ulong.MaxValue));

    private static bool CanHold(Node parent, Node folder)
    {
        int depth = 0;
        for (Node? above = parent; above is not null; above = above.Parent)
        {
            if (above == folder || ++depth > ShareLimits.MaxDepth)
            {
                return false;
            }
        }
        return true;
    }

    private Node? Add(in FileIdentity identity)
    {
        if (_free.Count == 0 && _nodes.Count < _limit)
        {
            _nodes.Add(new Node((ulong)_nodes.Count + FuseSpec.RootId));
            _free.Push(_nodes[^1]);
        }
        if (_free.Count == 0 && !(MayEvict && TryEvict()))
        {
            return null;
        }
        Node node = _free.Pop();
        node.Reset(identity);
        _byInode[identity.WithoutBirth] = node;
        return node;
    }

    // A guest with memory to spare forgets nothing. Told that a number is stale, it looks the name up again.
    private bool TryEvict()
    {
        for (int look = 0; look < Math.Min(EvictionLooks, _nodes.Count); look++)
        {
            _hand = (_hand + 1) % _nodes.Count;
            if (_nodes[_hand] is { IsFolder: false, Descriptor: < 0 } node)
            {
                Forget(node, ulong.MaxValue);
                return true;
            }
        }
        return false;
    }

    private void Orphan(Node node)
    {
        if (node.Parent is { } parent)
        {
            node.Parent = null;
            parent.Children--;
            Collect(parent);
        }
    }

    private void Collect(Node? node)
    {
        while (node is { IsInUse: true, Lookups: 0, Children: 0 } && node != Root)
        {
            Node? parent = node.Parent;
            _descriptors.Close(node);
            Unindex(node);
            if (parent is null && Find(node.Identity) is null)
            {
                _metadata.Drop(node.Identity);
            }
            (node.IsInUse, node.Parent) = (false, null);
            node.Id += NextUse;
            _free.Push(node);
            parent?.Children -= 1;
            node = parent;
        }
    }

    private bool Unindex(Node node)
    {
        FileIdentity key = node.Identity.WithoutBirth;
        return _byInode.GetValueOrDefault(key) == node && _byInode.Remove(key);
    }
}
