using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The requests on what is known about a file. Each returns zero, or the negated error number.</summary>
internal sealed class AttributeRequests(SharedFolder share, FuseMessage message, DataRequests data)
{
    private const SetattrFields OwnerFields = SetattrFields.Uid | SetattrFields.Gid;
    private const SetattrFields TimeFields = SetattrFields.Atime | SetattrFields.Mtime;
    private const SetattrFields AnyField = OwnerFields | TimeFields | SetattrFields.Mode | SetattrFields.Size;

    private readonly byte[] _target = GC.AllocateUninitializedArray<byte>(ShareLimits.MaxLinkBytes);

    public int Get(Node node)
    {
        int error = share.Fence.Status(node, out FileStatus status);
        return error < 0 ? error : message.Put(share.Describe(node, status));
    }

    public int Set(Node node)
    {
        if (!message.TryTake(out SetattrIn request))
        {
            return -EINVAL;
        }
        int error = request.Has(SetattrFields.Size) ? data.Truncate(node, request.Size) : share.Fence.Reach(node);
        if (error < 0)
        {
            return error;
        }

        // A device's mode says who on the host may use it.
        if (node.Identity.IsDevice)
        {
            return -EPERM;
        }
        error = Change(node, request);
        FileStatus status = default;
        error = error < 0 ? error : share.Fence.Status(node, out status);
        if (error < 0)
        {
            return error;
        }
        share.Metadata.NoteChange(status);
        return message.Put(share.Describe(node, status));
    }

    public int ReadLink(Node node)
    {
        int link = node.Identity.Type == FileType.Link ? share.Fence.Reach(node) : -EINVAL;
        int length = link < 0 ? link : FileCalls.ReadLink(link, _target);
        return length < 0 ? length : message.PutBytes(_target.AsSpan(0, length));
    }

    public int DescribeVolume(Node node)
    {
        VolumeStatus volume = default;
        int file = share.Fence.Reach(node);
        int error = file < 0 ? file : FileCalls.Volume(file, out volume);
        return error < 0 ? error : message.Put(new Kstatfs(
            volume.Blocks, volume.Bfree, volume.Bavail, volume.Files, volume.Ffree,
            (uint)volume.Bsize, (uint)Math.Min(volume.Namelen, ShareLimits.MaxNameBytes), (uint)volume.Frsize));
    }

    private static int SetTimes(Node node, SetattrIn request)
    {
        return FileCalls.SetTimes(
            node.Descriptor,
            new FileTime(request.Atime, Nanoseconds(SetattrFields.Atime, SetattrFields.AtimeNow, request.Atimensec)),
            new FileTime(request.Mtime, Nanoseconds(SetattrFields.Mtime, SetattrFields.MtimeNow, request.Mtimensec)));

        uint Nanoseconds(SetattrFields time, SetattrFields now, uint given) =>
            !request.Has(time) ? (uint)UTIME_OMIT : request.Has(now) ? (uint)UTIME_NOW : given;
    }

    private int Change(Node node, in SetattrIn request)
    {
        // Linux sends no field for chown(-1, -1), and before a write that clears capabilities or set-id bits.
        // Root's writes clear only the first.
        bool isBare = !request.Has(AnyField);
        bool isRootsWrite = message.Sender.Uid == 0 && (node.Access & Access.Write) != 0;
        if ((isBare && !isRootsWrite) || request.Has(SetattrFields.KillSuidgid))
        {
            share.ClearSetId(node, message.Sender);
        }
        int error = request.Has(SetattrFields.Mode) ? share.SetMode(node, request.Mode) : 0;
        if (error == 0 && (isBare || request.Has(OwnerFields)))
        {
            error = SetOwner(node, request);
        }
        return error == 0 && request.Has(TimeFields) ? SetTimes(node, request) : error;
    }

    private int SetOwner(Node node, in SetattrIn request)
    {
        int error = share.Touch(node, out FileStatus status);
        if (error < 0)
        {
            return error;
        }
        Attr old = share.Metadata.Show(status);
        var owner = new Owner(
            request.Has(SetattrFields.Uid) ? request.Uid : old.Uid,
            request.Has(SetattrFields.Gid) ? request.Gid : old.Gid);
        return share.Metadata.TrySet(status, share.Metadata.Of(status.Identity) with { Owner = owner }) ? 0 : -ENOSPC;
    }
}
