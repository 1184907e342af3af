using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The requests that make a file of any kind. Each returns zero, or the negated error number.</summary>
internal sealed class CreationRequests(SharedFolder share, FuseMessage message, NameRequests names, DataRequests data)
{
    public int MakeFolder(Node parent)
    {
        if (!message.TryTake(out MkdirIn request))
        {
            return -EINVAL;
        }
        int folder = names.TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        uint inherited = parent.InheritedGroup is null ? 0 : Modes.SetGroupId;
        NewFile plan = Plan(parent, (request.Mode & ~Modes.SetId) | inherited, request.Umask);
        int error = FileCalls.MakeFolder(folder, name, plan.HostMode);
        return error < 0 ? error : ReplyMade(parent, name, plan);
    }

    /// <summary>The host gets an empty file in place of a device.</summary>
    public int MakeNode(Node parent)
    {
        if (!message.TryTake(out MknodIn request))
        {
            return -EINVAL;
        }
        FileType type = (FileType)request.Mode & FileType.Mask;
        bool isDevice = type is FileType.CharacterDevice or FileType.BlockDevice;
        if (!isDevice && type is not (FileType.Regular or FileType.Pipe or FileType.Socket))
        {
            return -EPERM;
        }
        if (isDevice && share.Metadata.IsFull)
        {
            return -ENOSPC;
        }
        int folder = names.TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        NewFile plan = Plan(parent, request.Mode, request.Umask);
        if (isDevice)
        {
            plan = plan with { DeviceType = type, DeviceNumber = request.Rdev };
        }
        int error = FileCalls.MakeNode(folder, name, (uint)(isDevice ? FileType.Regular : type) | plan.HostMode);
        return error < 0 ? error : ReplyMade(parent, name, plan);
    }

    /// <summary>The target is only text here. It is the guest that follows links, in its own tree.</summary>
    public int MakeSymbolicLink(Node parent)
    {
        int folder = names.TakeName(parent, out EntryName name);
        if (folder < 0)
        {
            return folder;
        }
        int error = message.TakeText(ShareLimits.MaxLinkBytes, out ReadOnlySpan<byte> target);
        error = error < 0 ? error : FileCalls.MakeSymbolicLink(folder, name, target);
        return error < 0 ? error : ReplyMade(parent, name, plan: default);
    }

    /// <summary>Makes a file and opens it, with a name or without.</summary>
    public int Create(Node parent, bool named)
    {
        if (!message.TryTake(out CreateIn request))
        {
            return -EINVAL;
        }
        if (!share.Descriptors.CanHoldAnother)
        {
            return -ENFILE;
        }
        EntryName name = default;
        int folder = named ? names.TakeName(parent, out name) : share.Fence.ReachFolder(parent);
        if (folder < 0)
        {
            return folder;
        }
        NewFile plan = Plan(parent, request.Mode, request.Umask);
        int file = named
            ? FileCalls.Create(folder, name, plan.HostMode)
            : FileCalls.CreateNameless(folder, plan.HostMode);
        if (file < 0)
        {
            // The host made it first. The guest must look again, and check its rights to what is there.
            return file == -EEXIST && (request.Flags & O_EXCL) == 0 ? -ESTALE : file;
        }

        Node node = parent;
        int error = Adopt(parent, file, plan, out FileStatus status);
        error = error < 0 ? error : names.Reply(named ? parent : null, name, status, out node);
        if (error < 0)
        {
            FileCalls.Close(file);
            return error;
        }
        share.Descriptors.Set(node, file, Access.Read | Access.Write);
        share.Descriptors.TryHold(node);
        return message.Put(data.DescribeOpening(writes: true));
    }

    // That a folder has none is believed for as long as the guest believes a mode.
    private static bool HasDefaultAcl(Node folder)
    {
        long now = Clock.Now;
        if (now < folder.HasNoDefaultAclUntil)
        {
            return false;
        }
        bool hasOne = FileCalls.Xattr(FileCall.Getxattr, folder.Descriptor, "system.posix_acl_default\0"u8, default) > 0;
        folder.HasNoDefaultAclUntil = hasOne ? 0 : now + Clock.Second;
        return hasOne;
    }

    /// <summary>A folder's default ACL takes the place of the umask, and the host's kernel applies it.</summary>
    private static NewFile Plan(Node parent, uint mode, uint umask) => HasDefaultAcl(parent)
        ? new NewFile(mode, FollowsAcl: true)
        : new NewFile(mode & ~(umask & Modes.Rights), FollowsAcl: false);

    private int ReplyMade(Node parent, EntryName name, in NewFile plan)
    {
        int file = FileCalls.Locate(parent.Descriptor, name);
        if (file < 0)
        {
            return file;
        }
        int error = Adopt(parent, file, plan, out FileStatus status);
        FileCalls.Close(file);
        return error < 0 ? error : names.Reply(parent, name, status, out _);
    }

    /// <summary>
    /// Gives a new file the bits that this process's umask took, and all that only the guest sees of it.
    /// </summary>
    private int Adopt(Node parent, int file, in NewFile plan, out FileStatus status)
    {
        int error = FileCalls.Status(file, out status);
        uint taken = plan.FollowsAcl ? 0 : plan.Mode & Modes.Rights & ~(uint)status.Mode;
        if (error == 0 && taken != 0 && !status.Identity.IsDevice)
        {
            FileCalls.SetMode(file, Fence.Permitted(status.Mode | taken, status.Type == FileType.Folder));
            error = FileCalls.Status(file, out status);
        }
        if (error == 0)
        {
            share.Metadata.TrySet(status, new GuestOnly
            {
                Owner = new Owner(message.Sender.Uid, parent.InheritedGroup ?? message.Sender.Gid),
                SetIdMode = status.Mode | (plan.Mode & Modes.SetId),
                DeviceType = plan.DeviceType,
                DeviceNumber = plan.DeviceNumber,
            });
        }
        return error;
    }

    private readonly record struct NewFile(uint Mode, bool FollowsAcl, FileType DeviceType = 0, uint DeviceNumber = 0)
    {
        public uint HostMode => Fence.Permitted(Mode, isFolder: false);
    }
}
