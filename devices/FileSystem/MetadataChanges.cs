using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Changes that lie partly in the host's file and partly in <see cref="GuestMetadata"/>. Each returns zero, or the
/// negated error number.
/// </summary>
internal static class MetadataChanges
{
    /// <summary>Moves the file's change time, where the caller may, and reads its status afterwards.</summary>
    public static int Touch(this SharedFolder share, Node node, out FileStatus status)
    {
        status = default;
        int file = node.Identity.IsDevice ? -EPERM : share.Fence.Reach(node);
        int error = file < 0 ? file : FileCalls.Status(file, out status);
        if (error < 0)
        {
            return error;
        }
        FileCalls.SetTimes(file, status.Atime, new FileTime(0, (uint)UTIME_OMIT));
        error = share.Fence.Status(node, out status);
        share.Metadata.NoteChange(status);
        return error;
    }

    /// <summary>The node must have its descriptor.</summary>
    public static int SetMode(this SharedFolder share, Node node, uint mode)
    {
        if (node.Identity.Type == FileType.Link)
        {
            return -EOPNOTSUPP;
        }
        FileStatus status = default;
        int error = FileCalls.SetMode(node.Descriptor, Fence.Permitted(mode, node.IsFolder));
        error = error < 0 ? error : share.Fence.Status(node, out status);
        if (error < 0)
        {
            return error;
        }
        return share.Metadata.TrySet(status, share.Metadata.Of(status.Identity) with { SetIdMode = mode }) ? 0 : -ENOSPC;
    }

    /// <summary>
    /// Clears the bits that Linux would at a write or a new owner. The node must have its descriptor.
    /// </summary>
    public static void ClearSetId(this SharedFolder share, Node node, Owner sender)
    {
        if (node.IsFolder || share.Fence.Status(node, out FileStatus status) < 0)
        {
            return;
        }
        Attr shown = share.Metadata.Show(status);
        bool keepsGroupBit = (shown.Mode & Modes.GroupRuns) == 0 && (sender.Uid == 0 || sender.Gid == shown.Gid);
        uint cleared = shown.Mode & (keepsGroupBit ? Modes.SetUserId : Modes.SetId);
        if (cleared != 0)
        {
            share.SetMode(node, shown.Mode & ~cleared);
        }
    }
}
