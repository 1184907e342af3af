using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Devices.Storage;

/// <summary>How long a call on an open file may wait.</summary>
internal enum StorageKind
{
    /// <summary>tmpfs: there is no storage to wait for.</summary>
    Memory,

    /// <summary>What the page cache holds is the truth, and a write is done once it is there.</summary>
    Local,

    /// <summary>Any call may have to ask a server first, as over NFS, 9p or FUSE.</summary>
    Other,
}

internal static class StorageKinds
{
    public static unsafe StorageKind Of(Descriptor file)
    {
        // A device node lives on a tmpfs, but its data does not.
        if (LibC.S_ISBLK(file.Status().st_mode))
        {
            return StorageKind.Local;
        }
        long* fileSystem = stackalloc long[16];
        return (Native.fstatfs(file.Number, fileSystem) == 0 ? fileSystem[0] : 0) switch
        {
            Native.TMPFS_MAGIC => StorageKind.Memory,
            Native.EXT4_SUPER_MAGIC or Native.XFS_SUPER_MAGIC or Native.BTRFS_SUPER_MAGIC or Native.F2FS_SUPER_MAGIC or Native.OVERLAYFS_SUPER_MAGIC => StorageKind.Local,
            _ => StorageKind.Other,
        };
    }
}
