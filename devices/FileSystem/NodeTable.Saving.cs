namespace MiniVmm.Devices.FileSystem;

/// <summary>The table's part in a checkpoint. The guest goes on using the numbers that it was given.</summary>
internal sealed partial class NodeTable
{
    public void Save(BinaryWriter saved)
    {
        saved.Write(_nodes.Count);
        foreach (Node node in _nodes)
        {
            saved.WriteValue(new SavedNode(
                node.Id, node.Parent?.Id ?? 0, node.Identity, node.Lookups, node.Opens, node.Access, node.IsInUse, node.IsRemoved,
                node.IsOnOverlay, node.IsNameInDoubt, node.Told, node.CachedAt, node.InheritedGroup));
            saved.WriteBytes(node.Parent is null ? [] : node.Name.Terminated);
        }
    }

    /// <summary>Fills a new table. Each node gets its old identity, and no descriptor.</summary>
    /// <returns>What was saved of each node that is in use, with every folder before its entries.</returns>
    public List<(Node Node, SavedNode Saved)> Restore(BinaryReader saved)
    {
        int count = saved.ReadInt32();
        while (_nodes.Count < count)
        {
            _nodes.Add(new Node(0));
        }

        List<(Node Node, SavedNode Saved)> inUse = [];
        foreach (Node node in _nodes)
        {
            SavedNode was = saved.ReadValue<SavedNode>();
            byte[] name = saved.ReadCountedBytes();
            node.Id = was.Id;
            if (was.IsInUse)
            {
                Revive(node, was, name);
                inUse.Add((node, was));
            }
            else
            {
                _free.Push(node);
            }
        }

        return [.. inUse.OrderBy(each => DepthOf(each.Node))];
    }

    private static int DepthOf(Node node)
    {
        int depth = 0;
        for (Node? above = node.Parent; above is not null && depth <= ShareLimits.MaxDepth; above = above.Parent)
        {
            depth++;
        }

        return depth;
    }

    private void Revive(Node node, in SavedNode was, byte[] terminatedName)
    {
        node.Lookups = was.Lookups;
        node.InheritedGroup = was.InheritedGroup;
        if (node == Root)
        {
            _metadata.Move(was.Identity, Root.Identity);
            return;
        }

        node.Reset(was.Identity);
        node.IsRemoved = was.IsRemoved;
        node.IsOnOverlay = was.IsOnOverlay;
        node.IsNameInDoubt = was.IsNameInDoubt;
        node.Told = was.Told;
        node.CachedAt = was.CachedAt;
        if (was.Parent != 0 && EntryName.TryCreate(terminatedName, out EntryName name))
        {
            node.Parent = _nodes[(int)(uint)was.Parent - 1];
            node.Parent.Children++;
            node.Name = name;
            _byInode.TryAdd(was.Identity.WithoutBirth, node);
        }
    }
}

/// <summary>A <see cref="Node"/> as plain data. A parent of zero is none.</summary>
internal readonly record struct SavedNode(
    ulong Id, ulong Parent, FileIdentity Identity, ulong Lookups, long Opens, Access Access, bool IsInUse, bool IsRemoved,
    bool IsOnOverlay, bool IsNameInDoubt, DataStamp? Told, long CachedAt, uint? InheritedGroup);
