using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>File systems through which the kernel shows itself and its processes, this one among them.</summary>
internal enum KernelVolume : long
{
    ProcSuper = 0x9FA0, Sysfs = 0x6265_6572, DevptsSuper = 0x1CD1, CgroupSuper = 0x27_E0EB, Cgroup2Super = 0x6367_7270,
    Debugfs = 0x6462_6720, Tracefs = 0x7472_6163, Securityfs = 0x7363_6673, Selinux = 0xF97C_FF8C, Smack = 0x4341_5D53, BpfFs = 0xCAFE_4A11,
    Efivarfs = 0xDE5E_81E4, Pstorefs = 0x6165_676C, Binfmtfs = 0x4249_4E4D, Nsfs = 0x6E73_6673, RdtgroupSuper = 0x765_5821,
    Configfs = 0x6265_6570, Fusectl = 0x6573_5543, Mqueue = 0x1980_0202,
}

/// <summary>
/// The only way from a node to one of the host's files. It goes down from the share's own folder, one name at a time, follows no link,
/// and checks that what it finds is what the guest was shown. Each method returns a descriptor or zero, or the negated error number.
/// </summary>
internal sealed class Fence(NodeDescriptors descriptors)
{
    /// <summary>The set-user-id and set-group-id bits.</summary>
    public const uint SetIdBits = 0b110_000_000_000;

    private static readonly KernelVolume[] KernelVolumes = Enum.GetValues<KernelVolume>();

    private readonly Stack<Node> _way = new();

    public static bool IsOnKernelVolume(int file) => FileCalls.Volume(file, out VolumeStatus volume) < 0 || KernelVolumes.AsSpan().Contains((KernelVolume)volume.Type);

    /// <summary>The bits of a mode that a guest may set. On a folder, set-group-id only passes the group on.</summary>
    public static uint Permitted(uint mode, bool isFolder) => mode & 0b111_111_111_111 & ~(isFolder ? 0 : SetIdBits);

    /// <summary>A descriptor that stands for the node, of whatever type.</summary>
    public int Reach(Node node)
    {
        _way.Clear();
        Node reached = node;
        for (; reached.Descriptor < 0; reached = reached.Parent)
        {
            if (reached.Parent is null || _way.Count > ShareLimits.MaxDepth)
            {
                return -ESTALE;
            }
            _way.Push(reached);
        }

        int result = descriptors.Use(reached);
        for (bool isOurs = false; result >= 0 && _way.TryPop(out Node? next); isOurs = true)
        {
            result = StepDown(result, next);
            // However deep the way is, it leaves two descriptors at most.
            if (isOurs && (_way.Count > 0 || result < 0))
            {
                descriptors.Close(next.Parent!);
            }
        }
        return result;
    }

    public int ReachFolder(Node node) => node.IsFolder ? Reach(node) : -ENOTDIR;

    /// <summary>A descriptor to read or write with. Devices, pipes and sockets are the guest's own business, and are never opened.</summary>
    public int Open(Node node, Access access)
    {
        if (!node.IsRegular && !(node.IsFolder && access == Access.Read))
        {
            return node.IsFolder ? -EISDIR : -EPERM;
        }
        int file = Reach(node);
        if (file < 0 || (node.Access & access) == access)
        {
            return file;
        }

        access |= node.Access;
        file = FileCalls.Reopen(file, access switch { Access.Read => O_RDONLY, Access.Write => O_WRONLY, _ => O_RDWR });
        if (file < 0)
        {
            return file;
        }

        // Linux clears these bits at a write, but not at root's. Where we may not clear them, we are not root.
        if (access != Access.Read && FileCalls.Status(file, out FileStatus status) == 0 && (status.Mode & SetIdBits) != 0)
        {
            FileCalls.SetMode(file, Permitted(status.Mode, isFolder: false));
        }
        return descriptors.Set(node, file, access);
    }

    /// <summary>Reads the node's status, without a descriptor of its own if it has none.</summary>
    public int Status(Node node, out FileStatus status)
    {
        status = default;
        if (node.Descriptor >= 0)
        {
            return FileCalls.Status(node.Descriptor, out status);
        }
        int folder = node.Parent is null ? -ESTALE : Reach(node.Parent);
        return folder < 0 ? folder : Verify(node, FileCalls.Status(folder, node.Name, out status), status);
    }

    // ESTALE makes the guest look the whole path up again, and then repeat its call.
    private static int Verify(Node node, int result, in FileStatus found) =>
        result == -ENOENT || (result >= 0 && found.Identity != node.Identity) ? -ESTALE : result;

    private int StepDown(int folder, Node node)
    {
        FileStatus status = default;
        int file = FileCalls.Locate(folder, node.Name);
        int error = Verify(node, file < 0 ? file : FileCalls.Status(file, out status), status);

        // Every folder is asked, since 9p shows all of its server's file systems as one device.
        if (error == 0 && (node.IsFolder || node.Identity.Device != node.Parent!.Identity.Device) && IsOnKernelVolume(file))
        {
            error = -EACCES;
        }
        if (error < 0 && file >= 0)
        {
            FileCalls.Close(file);
        }
        return error < 0 ? error : descriptors.Set(node, file, Access.None);
    }
}
