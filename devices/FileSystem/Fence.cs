using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>File systems through which the kernel shows itself and its processes, this one among them.</summary>
internal enum KernelVolume : long
{
    ProcSuper = 0x9FA0, Sysfs = 0x6265_6572, DevptsSuper = 0x1CD1, CgroupSuper = 0x27_E0EB, Cgroup2Super = 0x6367_7270,
    Debugfs = 0x6462_6720, Tracefs = 0x7472_6163, Securityfs = 0x7363_6673, Selinux = 0xF97C_FF8C, Smack = 0x4341_5D53,
    BpfFs = 0xCAFE_4A11, Efivarfs = 0xDE5E_81E4, Pstorefs = 0x6165_676C, Binfmtfs = 0x4249_4E4D, Nsfs = 0x6E73_6673,
    RdtgroupSuper = 0x765_5821, Configfs = 0x6265_6570, Fusectl = 0x6573_5543, Mqueue = 0x1980_0202,
}

/// <summary>
/// The only way from a node to one of the host's files. It goes down from the share's own folder, one name at a time,
/// follows no link, and checks that what it finds is what the guest was shown. Each method returns a descriptor or
/// zero, or the negated error number.
/// </summary>
internal sealed class Fence(SharedFolder share)
{
    private static readonly KernelVolume[] KernelVolumes = Enum.GetValues<KernelVolume>();

    private readonly Stack<Node> _way = new();

    public static bool IsOnKernelVolume(int file) => IsOnKernelVolume(file, out _);

    public static bool IsOnKernelVolume(int file, out VolumeStatus volume) =>
        FileCalls.Volume(file, out volume) < 0 || KernelVolumes.AsSpan().Contains((KernelVolume)volume.Type);

    /// <summary>The bits of a mode that reach the host. On a folder, set-group-id only passes the group on.</summary>
    public static uint Permitted(uint mode, bool isFolder) => mode & Modes.All & ~(isFolder ? 0 : Modes.SetId);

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

        int result = share.Descriptors.Use(reached);
        for (bool isOurs = false; result >= 0 && _way.TryPop(out Node? next); isOurs = true)
        {
            result = StepDown(result, next);
            // However deep the way is, it leaves two descriptors at most.
            if (isOurs && (_way.Count > 0 || result < 0))
            {
                share.Descriptors.Close(next.Parent!);
            }
        }
        return result;
    }

    /// <summary>A folder whose entries the request is about to read or change.</summary>
    public int ReachFolder(Node node)
    {
        int folder = node.IsFolder ? Reach(node) : -ENOTDIR;
        if (folder >= 0 && !share.IsOneFile)
        {
            share.Loans.Take(folder, Modes.OwnerReads | Modes.OwnerWrites | Modes.OwnerSearches);
        }
        return folder;
    }

    /// <summary>
    /// A descriptor to read or write with. Devices, pipes and sockets are the guest's own, and never opened.
    /// </summary>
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
        bool writes = access != Access.Read;
        if (writes && share.Loans.AreOffered)
        {
            KeepSetIdForGuest(node);
        }
        file = Reopen(file, access);
        if (file < 0)
        {
            return file;
        }
        share.Descriptors.Set(node, file, access);
        if (writes)
        {
            KeepSetIdForGuest(node);
        }
        return file;
    }

    /// <summary>Reads the node's status, without a descriptor of its own if it has none.</summary>
    public int Status(Node node, out FileStatus status)
    {
        if (node.Descriptor < 0)
        {
            return StatusByName(node, out status);
        }
        int error = FileCalls.Status(node.Descriptor, out status);
        if (error == 0 && share.IsOneFile && node.IsFolder)
        {
            status = status.AsFolder();
        }
        else if (error == 0)
        {
            share.Nodes.Recognize(node, status.Identity);
        }
        return error;
    }

    /// <summary>Whether the host has taken the node's name away, or given it to another file.</summary>
    public bool HasLostItsName(Node node) => node.Parent is not null && StatusByName(node, out _) == -ESTALE;

    /// <summary>Reads the status of a folder's entry.</summary>
    public int Status(int folder, EntryName name, out FileStatus status) =>
        share.IsOneFile ? FileCalls.Status(folder, out status) : FileCalls.Status(folder, name, out status);

    /// <summary>A descriptor of the caller's own, which stands for a folder's entry.</summary>
    public int Locate(int folder, EntryName name) =>
        share.IsOneFile ? FileCalls.Duplicate(folder) : FileCalls.Locate(folder, name);

    /// <summary>
    /// Takes over a descriptor from <see cref="Locate"/>, and gives it to the node that it stands for.
    /// </summary>
    public int Admit(Node node, int file)
    {
        // Every folder is asked, since 9p shows all of its server's file systems as one device.
        if (node.IsFolder || node.Identity.Device != node.Parent!.Identity.Device)
        {
            if (IsOnKernelVolume(file, out VolumeStatus volume))
            {
                FileCalls.Close(file);
                return -EACCES;
            }
            node.IsOnOverlay = volume.IsOverlay;
        }
        return share.Descriptors.Set(node, file, Access.None);
    }

    private int Reopen(int file, Access access)
    {
        (int flags, uint rights) = access switch
        {
            Access.Read => (O_RDONLY, Modes.OwnerReads),
            Access.Write => (O_WRONLY, Modes.OwnerWrites),
            _ => (O_RDWR, Modes.OwnerReads | Modes.OwnerWrites),
        };
        int loans = share.Loans.Count;
        share.Loans.Take(file, rights);
        int opened = FileCalls.Reopen(file, flags);
        share.Loans.Repay(loans);
        return opened;
    }

    // Linux clears these bits at a write, but not at root's. Where we may not clear them, we are not root.
    private void KeepSetIdForGuest(Node node)
    {
        if (Status(node, out FileStatus before) == 0
            && (before.Mode & Modes.SetId) != 0
            && FileCalls.SetMode(node.Descriptor, Permitted(before.Mode, isFolder: false)) == 0
            && Status(node, out FileStatus after) == 0)
        {
            share.Metadata.TrySet(after, share.Metadata.Of(after.Identity) with { SetIdMode = before.Mode });
        }
    }

    private int StatusByName(Node node, out FileStatus status)
    {
        status = default;
        int folder = node.Parent is null ? -ESTALE : Reach(node.Parent);
        if (folder < 0)
        {
            return folder;
        }
        int loans = BorrowSearch(folder);
        int error = Status(folder, node.Name, out status);
        share.Loans.Repay(loans);
        return Verify(node, error, status);
    }

    private int StepDown(int folder, Node node)
    {
        int loans = BorrowSearch(folder);
        int file = Locate(folder, node.Name);
        share.Loans.Repay(loans);

        FileStatus status = default;
        int error = Verify(node, file < 0 ? file : FileCalls.Status(file, out status), status);
        if (error < 0 && file >= 0)
        {
            FileCalls.Close(file);
        }
        return error < 0 ? error : Admit(node, file);
    }

    /// <summary>Returns how many loans there were before.</summary>
    private int BorrowSearch(int folder)
    {
        int loans = share.Loans.Count;
        if (!share.IsOneFile)
        {
            share.Loans.Take(folder, Modes.OwnerSearches);
        }
        return loans;
    }

    // ESTALE makes the guest look the whole path up again, and then repeat its call.
    private int Verify(Node node, int result, in FileStatus found)
    {
        if (result == 0 && share.IsOneFile)
        {
            share.Nodes.Recognize(node, found.Identity);
        }
        return result == -ENOENT || (result == 0 && found.Identity != node.Identity) ? -ESTALE : result;
    }
}
