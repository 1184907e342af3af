namespace MiniVmm.Devices.FileSystem;

/// <summary>The server's part in a checkpoint: what the guest knows of the folder, and none of the files themselves.</summary>
internal sealed partial class FileServer
{
    public void Save(BinaryWriter saved)
    {
        lock (_lock)
        {
            saved.Write(_listings.LastHandle);
            _share.Metadata.Save(saved);
            _share.Nodes.Save(saved);
        }
    }

    /// <summary>Call it before the first request. A file that the host has since removed or replaced is stale, as on any share.</summary>
    public void Restore(BinaryReader saved)
    {
        _listings.LastHandle = saved.ReadUInt64();
        _share.Metadata.Restore(saved);
        foreach ((Node node, SavedNode was) in _share.Nodes.Restore(saved))
        {
            FindAgain(node);
            OpenAgain(node, was);
            _share.Descriptors.Trim();
        }
    }

    /// <summary>The numbers of devices and mounts change when the host restarts, and those of inodes when a folder is copied.</summary>
    private void FindAgain(Node node)
    {
        int folder = node.Parent is null ? -1 : _share.Fence.ReachFolder(node.Parent);
        if (folder < 0 || _share.Fence.Status(folder, node.Name, out FileStatus found) < 0)
        {
            return;
        }

        bool isSameInode = (found.Identity.Inode, found.Identity.Born) == (node.Identity.Inode, node.Identity.Born);
        if (node.IsFolder || isSameInode || node.Told == found.Stamp)
        {
            _share.Nodes.Recognize(node, found.Identity);
        }
    }

    /// <summary>Now, since the guest may remove the name of a file that it has open.</summary>
    private void OpenAgain(Node node, in SavedNode was)
    {
        if (node == _share.Nodes.Root)
        {
            node.Opens = was.Opens;
        }
        else if (was.Opens > 0
            && (was.Access == Access.None ? _share.Fence.Reach(node) : _share.Fence.Open(node, was.Access)) >= 0
            && _share.Descriptors.TryHold(node))
        {
            node.Opens = was.Opens;
        }
    }
}
