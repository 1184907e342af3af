using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The requests that find, make, move and remove names. Each returns zero, or the negated error number.</summary>
internal sealed class NameRequests(SharedFolder share, FuseMessage message)
{
    private const uint AccessBits = 0b111_111_111;

    public int Lookup(Node parent)
    {
        int folder = TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        int error = FileCalls.Status(folder, name, out FileStatus status);
        if (error == -ENOENT && share.Kind == ShareKind.Root)
        {
            return message.Put(new EntryOut { EntryValid = share.CacheSeconds });
        }
        return error < 0 ? error : Reply(parent, name, status, out _);
    }

    public int MakeFolder(Node parent)
    {
        if (!message.TryTake(out MkdirIn request))
        {
            return -EINVAL;
        }
        uint mode = Fence.Permitted(request.Mode, isFolder: true);
        int folder = TakeName(parent, out EntryName name);
        int error = folder < 0 ? folder : FileCalls.MakeFolder(folder, name, mode);
        return error < 0 ? error : ReplyMade(parent, folder, name, mode);
    }

    public int MakeNode(Node parent)
    {
        if (!message.TryTake(out MknodIn request))
        {
            return -EINVAL;
        }
        FileType type = (FileType)request.Mode & FileType.Mask;
        if (type is not (FileType.Regular or FileType.Pipe or FileType.Socket))
        {
            return -EPERM;
        }
        uint mode = Fence.Permitted(request.Mode, isFolder: false);
        int folder = TakeName(parent, out EntryName name);
        int error = folder < 0 ? folder : FileCalls.MakeNode(folder, name, (uint)type | mode);
        return error < 0 ? error : ReplyMade(parent, folder, name, mode);
    }

    /// <summary>The target is only text here. It is the guest that follows links, in its own tree.</summary>
    public int MakeSymbolicLink(Node parent)
    {
        int folder = TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        int error = message.TakeText(ShareLimits.MaxLinkBytes, out ReadOnlySpan<byte> target);
        error = error < 0 ? error : FileCalls.MakeSymbolicLink(folder, name, target);
        return error < 0 ? error : ReplyMade(parent, folder, name, AccessBits);
    }

    /// <summary>Makes a file and opens it, with a name or without.</summary>
    public int Create(Node parent, bool named)
    {
        if (!message.TryTake(out CreateIn request))
        {
            return -EINVAL;
        }
        EntryName name = default;
        uint mode = Fence.Permitted(request.Mode, isFolder: false);
        int folder = !share.Descriptors.CanHoldAnother ? -ENFILE : named ? TakeName(parent, out name) : share.Fence.ReachFolder(parent);
        int file = folder < 0 ? folder : named ? FileCalls.Create(folder, name, mode) : FileCalls.CreateNameless(folder, mode);
        if (file < 0)
        {
            // The host made it first. The guest must look again, and check its rights to what is there.
            return file == -EEXIST && (request.Flags & O_EXCL) == 0 ? -ESTALE : file;
        }

        Node node = parent;
        int error = FileCalls.Status(file, out FileStatus status);
        error = error < 0 ? error : Adopt(parent, file, mode, ref status);
        error = error < 0 ? error : Reply(named ? parent : null, name, status, out node);
        if (error < 0)
        {
            FileCalls.Close(file);
            return error;
        }
        share.Descriptors.Set(node, file, Access.Read | Access.Write);
        share.Descriptors.TryHold(node);
        return message.Put(default(OpenOut));
    }

    public int Link(Node parent)
    {
        if (!message.TryTake(out ulong id))
        {
            return -EINVAL;
        }
        int file = share.Nodes.Find(id) is { } node ? share.Fence.Reach(node) : -ESTALE;
        if (file < 0)
        {
            return file;
        }
        int error = FileCalls.Status(file, out FileStatus status);
        if (error == 0 && ((status.Mode & Fence.SetIdBits) != 0 || status.Identity.IsDevice))
        {
            // Such a link would outlive the host's removal of the original.
            return -EPERM;
        }
        int folder = TakeName(parent, out EntryName name);
        error = error < 0 ? error : folder < 0 ? folder : FileCalls.Link(file, folder, name);
        error = error < 0 ? error : FileCalls.Status(folder, name, out status);
        return error < 0 ? error : Reply(parent, name, status, out _);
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
        // The flag that is left out makes a whiteout, which is a device.
        if (!(hasFlags ? message.TryTake(out request) : message.TryTake(out id)) || request.Flags is not (0 or FileCalls.RenameNoreplace or FileCalls.RenameExchange))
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

        FileStatus? replaced = request.Flags == 0 ? PrepareRemoval(newFolder, newName) : null;
        int error = FileCalls.Rename(folder, name, newFolder, newName, request.Flags);
        if (error < 0)
        {
            return error;
        }
        if (NoteArrival(newParent, newFolder, newName) != replaced?.Identity)
        {
            NoteRemoval(replaced);
        }
        if (request.Flags == FileCalls.RenameExchange)
        {
            NoteArrival(parent, folder, name);
        }
        return 0;
    }

    /// <summary>Takes the request's next name, and returns the descriptor of the folder that it is in.</summary>
    private int TakeName(Node parent, out EntryName name) => message.TakeName(out name) is < 0 and var error ? error : share.Fence.ReachFolder(parent);

    private int Reply(Node? parent, EntryName name, in FileStatus status, out Node node) =>
        share.Introduce(parent, name, status, out node, out EntryOut entry) is < 0 and var error ? error : message.Put(entry);

    private int ReplyMade(Node parent, int folder, EntryName name, uint mode)
    {
        int file = FileCalls.Locate(folder, name);
        if (file < 0)
        {
            return file;
        }
        int error = FileCalls.Status(file, out FileStatus status);
        error = error < 0 ? error : Adopt(parent, file, mode, ref status);
        FileCalls.Close(file);
        return error < 0 ? error : Reply(parent, name, status, out _);
    }

    /// <summary>Gives a new file its maker as owner, and the bits that this process's umask took: the guest has applied its own.</summary>
    private int Adopt(Node parent, int file, uint mode, ref FileStatus status)
    {
        share.Owners.TrySet(status, new Owner(message.Header.Uid, parent.InheritedGroup ?? message.Header.Gid));
        uint wanted = Fence.Permitted(status.Mode | (mode & AccessBits), status.Type == FileType.Folder);
        return (mode & AccessBits & ~(uint)status.Mode) != 0 && FileCalls.SetMode(file, wanted) == 0 ? FileCalls.Status(file, out status) : 0;
    }

    /// <summary>What would lose a name. The guest uses pipes and folders without opening them here, so those are reached while they can be.</summary>
    private FileStatus? PrepareRemoval(int folder, EntryName name)
    {
        if (FileCalls.Status(folder, name, out FileStatus status) < 0)
        {
            return null;
        }
        if (status.Type is FileType.Pipe or FileType.Folder && share.Nodes.Find(status.Identity) is { } node)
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
        if (status.Type is FileType.Pipe or FileType.Folder && share.Nodes.Find(status.Identity) is { Descriptor: >= 0 } node)
        {
            share.Descriptors.TryHold(node);
        }
        if (status.Nlink <= 1 || status.Type == FileType.Folder)
        {
            share.Nodes.Retire(status.Identity);
        }
    }

    private FileIdentity NoteArrival(Node parent, int folder, EntryName name)
    {
        if (FileCalls.Status(folder, name, out FileStatus status) == 0 && share.Nodes.Find(status.Identity) is { } node)
        {
            share.Nodes.TryMove(node, parent, name);
        }
        return status.Identity;
    }
}
