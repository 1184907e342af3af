namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Keeps the nodes' descriptors within their limits. Those of open files stay. The rest go, oldest first, between
/// requests.
/// </summary>
/// <param name="limits">How many of each kind there may be.</param>
/// <param name="keepsIdleFiles">False closes a file at once, so that the host can run it, or get its space back.</param>
internal sealed class NodeDescriptors(ShareLimits limits, bool keepsIdleFiles)
{
    private readonly LinkedList<Node> _idle = new();
    private int _open;

    public bool CanHoldAnother => _open < limits.OpenNodes;

    /// <summary>Gives the node a descriptor, in place of any that it had.</summary>
    public int Set(Node node, int descriptor, Access access)
    {
        if (node.Descriptor >= 0 && FileCalls.Close(node.Descriptor) is < 0 and var error)
        {
            node.CloseError = error;
        }
        (node.Descriptor, node.Access) = (descriptor, access);
        return Use(node);
    }

    /// <summary>
    /// The descriptor that the node has. It is good until the request ends, or the node gets another.
    /// </summary>
    public int Use(Node node)
    {
        Unlist(node);
        if (node.Opens == 0 && IsWorthKeeping(node))
        {
            _idle.AddLast(node.Idle);
        }
        else if (node.Opens == 0)
        {
            _idle.AddFirst(node.Idle);
        }
        return node.Descriptor;
    }

    /// <summary>Keeps the node's descriptor until <see cref="Release"/>. False if too many are kept.</summary>
    public bool TryHold(Node node)
    {
        if (node.Opens == 0 && !CanHoldAnother)
        {
            return false;
        }
        _open += node.Opens++ == 0 ? 1 : 0;
        Unlist(node);
        return true;
    }

    public void Release(Node node)
    {
        // The share's own folder cannot be found again, so no number of releases lets go of it.
        if (node.Opens > (node.Id == FuseSpec.RootId ? 1 : 0) && --node.Opens == 0)
        {
            _open--;
            Use(node);
        }
    }

    public void Close(Node node)
    {
        Unlist(node);
        _open -= node.Opens > 0 ? 1 : 0;
        if (node.Descriptor >= 0)
        {
            FileCalls.Close(node.Descriptor);
        }
        (node.Descriptor, node.Access, node.Opens) = (-1, Access.None, 0);
    }

    public void Trim()
    {
        while (_idle.First is { Value: var oldest } && (_idle.Count > limits.IdleDescriptors || !IsWorthKeeping(oldest)))
        {
            Close(oldest);
        }
    }

    private bool IsWorthKeeping(Node node) => keepsIdleFiles || node.IsFolder;

    private void Unlist(Node node)
    {
        if (node.Idle.List is not null)
        {
            _idle.Remove(node.Idle);
        }
    }
}
