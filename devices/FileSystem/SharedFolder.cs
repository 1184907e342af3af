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
    private const uint SetGroupId = 0b010_000_000_000;
    private const ulong LiveSeconds = 1;
    private const ulong RootSeconds = 365 * 24 * 3600;

    public SharedFolder(string path, ShareKind kind, ShareLimits limits)
    {
        using Descriptor folder = Open(path, kind);
        if (FileCalls.Status(folder.Number, out FileStatus status) is < 0 and var error)
        {
            throw new MiniVmmException($"Cannot read the status of '{path}': {Errno.Describe(-error)}. A share needs the statx call, of Linux 4.11.");
        }
        Kind = kind;
        Descriptors = new NodeDescriptors(limits, keepsIdleFiles: kind == ShareKind.Root);
        Owners = new Owners(limits.Owners);
        Nodes = new NodeTable(folder.Number, status.Identity, Descriptors, Owners, limits.Nodes);
        folder.SetHandleAsInvalid();
        Fence = new Fence(Descriptors);
    }

    public ShareKind Kind { get; }

    public NodeDescriptors Descriptors { get; }

    public NodeTable Nodes { get; }

    public Fence Fence { get; }

    public Owners Owners { get; }

    /// <summary>How long the guest may trust a name or an attribute.</summary>
    public ulong CacheSeconds => Kind == ShareKind.Root ? RootSeconds : LiveSeconds;

    /// <summary>Opens a folder that can be shared, or says why it cannot be.</summary>
    public static Descriptor Open(string path, ShareKind kind)
    {
        Descriptor? folder = path.Contains('\0') ? throw Refusal("a path cannot hold a zero byte") : Descriptor.TryOpen(path, O_PATH | O_DIRECTORY);
        int error = Errno.Last;
        if (folder is null)
        {
            throw Refusal(
                error == ENOENT ? "there is no such folder. Create it, or check the path"
                : error != ENOTDIR || !File.Exists(path) ? $"{Errno.Describe(error)}. Check the path, and your rights to it"
                : kind == ShareKind.Root ? "it is a file, not a folder. Unpack it first, or give a disk image as --disk FILE,root"
                : "it is a file, not a folder. Share the folder that holds it, or use --copy-in");
        }
        if (Fence.IsOnKernelVolume(folder.Number))
        {
            folder.Dispose();
            throw Refusal("it belongs to the host's kernel, which no guest may reach. Copy what you need into an ordinary folder");
        }
        return folder;

        MiniVmmException Refusal(string reason) => new($"{(kind == ShareKind.Root ? "Root" : "Share")} '{path}': {reason}.");
    }

    /// <summary>Gives the guest a number for what was found under a name. Returns zero, or the negated error number.</summary>
    public int Introduce(Node? parent, EntryName name, in FileStatus status, out Node node, out EntryOut entry)
    {
        int error = Nodes.Remember(parent, name, status.Identity, out node);
        entry = error < 0 ? default : new EntryOut(node.Id, 0, CacheSeconds, CacheSeconds, 0, 0, Describe(node, status).Attr);
        return error;
    }

    public AttrOut Describe(Node node, in FileStatus file)
    {
        Owner owner = Owners.Of(file);
        node.Told = file.Stamp;
        node.InheritedGroup = (file.Mode & SetGroupId) != 0 ? owner.Gid : null;
        uint device = (file.RdevMinor & 0xFF) | (file.RdevMajor << 8) | ((file.RdevMinor & ~0xFFu) << 12);
        return new AttrOut(CacheSeconds, 0, 0, new Attr(
            InodeNumber(file.Device, file.Ino), file.Size, file.Blocks, file.Atime.Sec, file.Mtime.Sec, file.Ctime.Sec,
            file.Atime.Nsec, file.Mtime.Nsec, file.Ctime.Nsec, file.Mode, file.Nlink, owner.Uid, owner.Gid, device, file.Blksize, 0));
    }

    /// <summary>The guest sees one device, so the files of others that are mounted in the folder get numbers apart.</summary>
    public ulong InodeNumber(ulong device, ulong inode) =>
        device == Nodes.Root.Identity.Device ? inode : inode ^ (((device * 0x9E37_79B9_7F4A_7C15) >> 41) << 40);

    public void Dispose()
    {
        Nodes.Clear();
        Descriptors.Close(Nodes.Root);
    }
}
