using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

internal enum ShareKind
{
    Writable,
    ReadOnly,

    /// <summary>Read-only, and taken never to change, so that the guest asks for each thing once.</summary>
    Root,
}

/// <summary>One of the host's folders, and what the guest knows of it. One request uses it at a time.</summary>
internal sealed class SharedFolder : IDisposable
{
    private const ulong LiveSeconds = 1;
    private const ulong RootSeconds = 365 * 24 * 3600;

    public SharedFolder(string path, ShareKind kind, ShareLimits limits)
    {
        using Descriptor folder = Open(path, kind);
        FileCalls.Status(folder.Number, out FileStatus status);
        FileCalls.Volume(folder.Number, out VolumeStatus volume);
        Kind = kind;
        IsOneFile = status.Type == FileType.Regular;
        Descriptors = new NodeDescriptors(limits, keepsIdleFiles: kind == ShareKind.Root);
        Metadata = new GuestMetadata(limits.GuestOnlyFiles);
        Loans = new Loans(Metadata);
        Nodes = new NodeTable(folder.Number, status.AsFolder().Identity, Descriptors, Metadata, limits.Nodes)
        {
            MayEvict = kind != ShareKind.Root,
        };
        Nodes.Root.IsOnOverlay = volume.IsOverlay;
        folder.SetHandleAsInvalid();
        Fence = new Fence(this);
    }

    public ShareKind Kind { get; }

    /// <summary>
    /// A single file is shared. A guest can mount only a folder, so it is shown one in which every name is that file.
    /// The descriptor of that folder is the file's own: the server holds nothing of the folder around it.
    /// </summary>
    public bool IsOneFile { get; }

    public NodeDescriptors Descriptors { get; }

    public NodeTable Nodes { get; }

    public Fence Fence { get; }

    public GuestMetadata Metadata { get; }

    public Loans Loans { get; }

    /// <summary>How long the guest may trust a name.</summary>
    public ulong NameSeconds => Kind == ShareKind.Root ? RootSeconds : LiveSeconds;

    // A file that is mounted is never looked up again, so nothing else would bring the guest its new size.
    private ulong AttributeSeconds => IsOneFile ? 0 : NameSeconds;

    /// <summary>Opens a folder or a file that can be shared, or says why it cannot be.</summary>
    public static Descriptor Open(string path, ShareKind kind)
    {
        if (path.Contains('\0'))
        {
            throw Refusal("a path cannot hold a zero byte");
        }

        // Asking for a folder first mounts an automount.
        Descriptor? opened = Descriptor.TryOpen(path, O_PATH | O_DIRECTORY) ?? Descriptor.TryOpen(path, O_PATH);
        if (opened is null)
        {
            int error = Errno.Last;
            throw Refusal(error == ENOENT
                ? "there is no such folder. Create it, or check the path"
                : $"{Errno.Describe(error)}. Check the path, and your rights to it");
        }
        if (FaultOf(opened.Number, kind) is { } fault)
        {
            opened.Dispose();
            throw Refusal(fault);
        }
        return opened;

        MiniVmmException Refusal(string reason) =>
            new($"{(kind == ShareKind.Root ? "Root" : "Share")} '{path}': {reason}.");
    }

    /// <summary>
    /// Gives the guest a number for what was found under a name. Returns zero, or the negated error number.
    /// </summary>
    public int Introduce(Node? parent, EntryName name, in FileStatus status, out Node node, out EntryOut entry)
    {
        bool isInDoubt = IsSecondNameOnOverlay(parent, name, status);
        int error = Nodes.Remember(parent, name, status.Identity, out node);
        if (error < 0)
        {
            entry = default;
            return error;
        }
        node.IsNameInDoubt |= isInDoubt;
        entry = new EntryOut(node.Id, 0, NameSeconds, AttributeSeconds, 0, 0, Describe(node, status).Attr);
        return 0;
    }

    public AttrOut Describe(Node node, in FileStatus file)
    {
        Attr shown = Metadata.Show(file);
        shown.Ino = InodeNumber(file.Device, file.Ino);

        // Overlayfs still counts the link in its lower layer.
        if (node is { IsRemoved: true, IsOnOverlay: true })
        {
            shown.Nlink = 0;
        }
        node.Told = file.Stamp;
        node.InheritedGroup = (shown.Mode & Modes.SetGroupId) != 0 ? shown.Gid : null;
        return new AttrOut(AttributeSeconds, 0, 0, shown);
    }

    /// <summary>
    /// The guest sees one device, so the files of others that are mounted in the folder get numbers apart.
    /// </summary>
    public ulong InodeNumber(ulong device, ulong inode) =>
        device == Nodes.Root.Identity.Device ? inode : inode ^ (((device * 0x9E37_79B9_7F4A_7C15) >> 41) << 40);

    public void Dispose()
    {
        Nodes.Clear();
        Descriptors.Close(Nodes.Root);
    }

    private static string? FaultOf(int file, ShareKind kind)
    {
        int error = FileCalls.Status(file, out FileStatus status);
        if (error < 0)
        {
            return $"its status cannot be read: {Errno.Describe(-error)}. A share needs the statx call, of Linux 4.11";
        }
        if (Fence.IsOnKernelVolume(file))
        {
            return "it belongs to the host's kernel, which no guest may reach. Copy what you need into an ordinary folder";
        }
        return status.Type switch
        {
            FileType.Folder when FileCalls.TryEnter(file) == -EACCES =>
                "you may not enter it. Change its mode, as with chmod u+rx, or choose another folder",
            FileType.Folder => null,
            _ when kind == ShareKind.Root =>
                "it is a file, not a folder. Unpack it first, or give a disk image as --disk FILE,root",
            FileType.Regular => null,
            FileType.BlockDevice => "it is a block device, not a folder or a file. Give it as --disk",
            _ => "it is a device, a pipe or a socket, which cannot join a guest to the host. Give a folder or a file",
        };
    }

    private bool IsSecondNameOnOverlay(Node? parent, EntryName name, in FileStatus status) =>
        parent is { IsOnOverlay: true }
        && Kind == ShareKind.Writable
        && status is { Nlink: > 1, Type: FileType.Regular }
        && Nodes.Find(status.Identity) is { } known
        && (known.Parent != parent || !known.Name.Terminated.SequenceEqual(name.Terminated));
}
