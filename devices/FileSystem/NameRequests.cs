using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The requests that find, add, move and remove names. Each returns zero, or the negated error number.
/// </summary>
internal sealed class NameRequests(SharedFolder share, FuseMessage message, Retries retries)
{
    public int Lookup(Node parent)
    {
        int folder = TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        if (retries.IsRepeating)
        {
            return LookUpAndKeep(parent, folder, name);
        }
        int error = share.Fence.Status(folder, name, out FileStatus status);

        // Under a root, a folder that is closed to the caller looks empty, so that the guest can put its own files there.
        if (share.Kind == ShareKind.Root && (error == -ENOENT || error == -EACCES))
        {
            return message.Put(new EntryOut { EntryValid = share.NameSeconds });
        }

        // The host may have made the folder anew, with this name in it.
        if (error == -ENOENT && WasRemovedByHost(parent))
        {
            return -ESTALE;
        }
        return error < 0 ? error : Reply(parent, name, status, out _);
    }

    public int Link(Node parent)
    {
        if (!message.TryTake(out ulong id))
        {
            return -EINVAL;
        }
        if (share.Nodes.Find(id) is not { } node)
        {
            return -ESTALE;
        }
        if (node.IsNameInDoubt && !retries.HasChecked(node))
        {
            return retries.Doubt(node);
        }
        FileStatus status = default;
        int file = share.Fence.Reach(node);
        int error = file < 0 ? file : FileCalls.Status(file, out status);
        if (error < 0)
        {
            return error;
        }

        // Such a link would outlive the host's removal of the original.
        if ((status.Mode & Modes.SetId) != 0 || status.Identity.IsDevice)
        {
            return -EPERM;
        }
        int folder = TakeName(parent, out EntryName name);
        error = folder < 0 ? folder : FileCalls.Link(file, folder, name);
        error = error < 0 ? error : share.Fence.Status(node, out status);
        if (error < 0)
        {
            return error;
        }

        // On overlayfs the file is in the upper layer now, where its names stay together.
        bool wasInDoubt = node.IsNameInDoubt;
        error = Reply(parent, name, status, out _);
        node.IsNameInDoubt = wasInDoubt;
        return error;
    }

    public int Remove(Node parent, bool isFolder)
    {
        int folder = TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        FileStatus? doomed = PrepareRemoval(folder, name);
        int error = FileCalls.Remove(folder, name, isFolder);
        if (error == 0)
        {
            NoteRemoval(doomed);
        }
        return error;
    }

    public int Rename(Node parent, bool hasFlags)
    {
        Rename2In request = default;
        ulong id = 0;
        bool isWhole = hasFlags ? message.TryTake(out request) : message.TryTake(out id);

        // The flag that is left out makes a whiteout, which is a device.
        if (!isWhole || request.Flags is not (0 or FileCalls.RenameNoreplace or FileCalls.RenameExchange))
        {
            return -EINVAL;
        }
        if (share.Nodes.Find(hasFlags ? request.Newdir : id) is not { } newParent)
        {
            return -ESTALE;
        }
        int folder = TakeName(parent, out EntryName name);
        int newFolder = TakeName(newParent, out EntryName newName);
        if (folder < 0 || newFolder < 0)
        {
            return folder < 0 ? folder : newFolder;
        }

        bool exchanges = request.Flags == FileCalls.RenameExchange;
        Node? moved = PrepareMove(parent, name);
        Node? movedBack = exchanges ? PrepareMove(newParent, newName) : null;
        FileStatus? replaced = request.Flags == 0 ? PrepareRemoval(newFolder, newName) : null;
        int error = FileCalls.Rename(folder, name, newFolder, newName, request.Flags);
        if (error < 0)
        {
            return error;
        }
        if (NoteArrival(moved, newParent, newName) != replaced?.Identity)
        {
            NoteRemoval(replaced);
        }
        if (exchanges)
        {
            NoteArrival(movedBack, parent, name);
        }
        return 0;
    }

    /// <summary>Takes the request's next name, and returns the descriptor of the folder that it is in.</summary>
    public int TakeName(Node parent, out EntryName name)
    {
        int error = message.TakeName(out name);
        return error < 0 ? error : share.Fence.ReachFolder(parent);
    }

    public int Reply(Node? parent, EntryName name, in FileStatus status, out Node node)
    {
        int error = share.Introduce(parent, name, status, out node, out EntryOut entry);
        return error < 0 ? error : message.Put(entry);
    }

    private static bool WasRemovedByHost(Node folder) =>
        folder.Parent is not null && FileCalls.Status(folder.Descriptor, out FileStatus status) == 0 && status.Nlink == 0;

    private int LookUpAndKeep(Node parent, int folder, EntryName name)
    {
        int file = share.Fence.Locate(folder, name);
        if (file < 0)
        {
            return file;
        }
        Node node = parent;
        EntryOut entry = default;
        int error = FileCalls.Status(file, out FileStatus status);
        error = error < 0 ? error : share.Introduce(parent, name, status, out node, out entry);

        // A descriptor that was found by another name would copy up that name.
        if (error == 0 && (node.Descriptor < 0 || (node.IsNameInDoubt && (node.Access & Access.Write) == 0)))
        {
            share.Fence.Admit(node, file);
        }
        else
        {
            FileCalls.Close(file);
        }
        if (error < 0)
        {
            return error;
        }

        // The file serves this call alone. The next must look for itself.
        retries.Keep(node);
        return message.Put(node.IsFolder ? entry : entry with { EntryValid = 0 });
    }

    /// <summary>
    /// On overlayfs, returns the entry's node with a descriptor, by which it is known again after a copy-up.
    /// </summary>
    private Node? PrepareMove(Node parent, EntryName name)
    {
        // A folder that moves has its entry for the parent rewritten.
        if (share.Loans.AreOffered && FileCalls.Locate(parent.Descriptor, name) is >= 0 and var entry)
        {
            if (FileCalls.Status(entry, out FileStatus found) == 0 && found.Type == FileType.Folder)
            {
                share.Loans.Take(entry, Modes.OwnerWrites);
            }
            FileCalls.Close(entry);
        }
        if (!parent.IsOnOverlay || FileCalls.Status(parent.Descriptor, name, out FileStatus status) < 0)
        {
            return null;
        }
        Node? node = share.Nodes.Find(status.Identity);
        return node is { IsRegular: true, IsNameInDoubt: false } && share.Fence.Reach(node) >= 0 ? node : null;
    }

    /// <summary>What would lose a name. One that the guest can use unopened is reached while it can be.</summary>
    private FileStatus? PrepareRemoval(int folder, EntryName name)
    {
        if (FileCalls.Status(folder, name, out FileStatus status) < 0)
        {
            return null;
        }
        if (IsUsedUnopened(status) && share.Nodes.Find(status.Identity) is { } node)
        {
            share.Fence.Reach(node);
        }
        return status;
    }

    private void NoteRemoval(in FileStatus? removed)
    {
        if (removed is not { } status)
        {
            return;
        }
        if (IsUsedUnopened(status) && share.Nodes.Find(status.Identity) is { Descriptor: >= 0 } node)
        {
            share.Descriptors.TryHold(node);
        }
        if (status.Nlink <= 1 || status.Type == FileType.Folder)
        {
            share.Nodes.Retire(status.Identity);
        }
    }

    private bool IsUsedUnopened(in FileStatus file) =>
        file.Type is FileType.Pipe or FileType.Folder || share.Metadata.Of(file.Identity).DeviceType != 0;

    private FileIdentity NoteArrival(Node? moved, Node parent, EntryName name)
    {
        if (moved is not null)
        {
            share.Fence.Status(moved, out _);
        }
        if (FileCalls.Status(parent.Descriptor, name, out FileStatus status) == 0)
        {
            share.Metadata.NoteChange(status);
            if (share.Nodes.Find(status.Identity) is { } node)
            {
                share.Nodes.TryMove(node, parent, name);
            }
        }
        return status.Identity;
    }
}
