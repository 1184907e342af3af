using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The requests on what is known about a file. Each returns zero, or the negated error number.</summary>
internal sealed class AttributeRequests(SharedFolder share, FuseMessage message, DataRequests data)
{
    private readonly byte[] _value = GC.AllocateUninitializedArray<byte>(ShareLimits.MaxXattrBytes);

    // The other kinds hold capabilities, access lists and labels, which mean something to the host's kernel.
    private static ReadOnlySpan<byte> SharedXattrs => "user."u8;

    public int Get(Node node) => share.Fence.Status(node, out FileStatus status) is < 0 and var error ? error : message.Put(share.Describe(node, status));

    public int Set(Node node)
    {
        if (!message.TryTake(out SetattrIn request))
        {
            return -EINVAL;
        }
        int error = Has(SetattrFields.Size) ? data.Truncate(node, request.Size) : 0;
        int file = error < 0 ? error : share.Fence.Reach(node);
        if (file < 0)
        {
            return file;
        }

        // A device's mode says who on the host may use it.
        if (node.Identity.IsDevice)
        {
            return -EPERM;
        }
        if (Has(SetattrFields.Mode))
        {
            error = node.Identity.Type == FileType.Link ? -EOPNOTSUPP : FileCalls.SetMode(file, Fence.Permitted(request.Mode, node.IsFolder));
        }
        if (error == 0 && Has(SetattrFields.Uid | SetattrFields.Gid) && (error = FileCalls.Status(file, out FileStatus status)) == 0)
        {
            Owner old = share.Owners.Of(status);
            error = share.Owners.TrySet(status, new Owner(Has(SetattrFields.Uid) ? request.Uid : old.Uid, Has(SetattrFields.Gid) ? request.Gid : old.Gid)) ? 0 : -ENOSPC;
        }
        if (error == 0 && Has(SetattrFields.Atime | SetattrFields.Mtime))
        {
            error = FileCalls.SetTimes(
                file,
                new FileTime(request.Atime, Nanoseconds(SetattrFields.Atime, SetattrFields.AtimeNow, request.Atimensec)),
                new FileTime(request.Mtime, Nanoseconds(SetattrFields.Mtime, SetattrFields.MtimeNow, request.Mtimensec)));
        }
        return error < 0 ? error : Get(node);

        bool Has(SetattrFields fields) => (request.Valid & fields) != 0;

        uint Nanoseconds(SetattrFields time, SetattrFields now, uint given) => !Has(time) ? (uint)UTIME_OMIT : Has(now) ? (uint)UTIME_NOW : given;
    }

    public int ReadLink(Node node)
    {
        int link = node.Identity.Type == FileType.Link ? share.Fence.Reach(node) : -EINVAL;
        int length = link < 0 ? link : FileCalls.ReadLink(link, _value.AsSpan(0, ShareLimits.MaxLinkBytes));
        return length < 0 ? length : message.PutBytes(_value.AsSpan(0, length));
    }

    public int DescribeVolume(Node node)
    {
        VolumeStatus volume = default;
        int file = share.Fence.Reach(node);
        int error = file < 0 ? file : FileCalls.Volume(file, out volume);
        return error < 0 ? error : message.Put(new Kstatfs(
            volume.Blocks, volume.Bfree, volume.Bavail, volume.Files, volume.Ffree, (uint)volume.Bsize, (uint)Math.Min(volume.Namelen, ShareLimits.MaxNameBytes), (uint)volume.Frsize));
    }

    public int GetXattr(Node node)
    {
        if (!message.TryTake(out XattrSize request))
        {
            return -EINVAL;
        }
        int file = TakeXattrName(node, -ENODATA, out ReadOnlySpan<byte> name);
        return ReplyWithValue(file < 0 ? file : FileCalls.Xattr(FileCall.Getxattr, file, name, _value), request.Size);
    }

    public int ListXattrs(Node node)
    {
        int file = message.TryTake(out XattrSize request) ? share.Fence.Reach(node) : -EINVAL;
        int length = file < 0 ? file : FileCalls.Xattr(FileCall.Listxattr, file, default, _value);
        int kept = 0;
        for (Span<byte> rest = _value.AsSpan(0, Math.Max(length, 0)); rest.IndexOf((byte)0) is >= 0 and var end; rest = rest[(end + 1)..])
        {
            if (rest.StartsWith(SharedXattrs))
            {
                rest[..(end + 1)].CopyTo(_value.AsSpan(kept));
                kept += end + 1;
            }
        }
        return ReplyWithValue(length < 0 ? length : kept, request.Size);
    }

    public int SetXattr(Node node)
    {
        if (!message.TryTake(out SetxattrIn request) || request.Size > _value.Length)
        {
            return -EINVAL;
        }
        Span<byte> value = _value.AsSpan(0, (int)request.Size);
        int file = TakeXattrName(node, -EOPNOTSUPP, out ReadOnlySpan<byte> name);
        return file < 0 ? file : message.TryTake(value) ? FileCalls.Xattr(FileCall.Setxattr, file, name, value, request.Flags) : -EINVAL;
    }

    public int RemoveXattr(Node node) =>
        TakeXattrName(node, -EOPNOTSUPP, out ReadOnlySpan<byte> name) is var file && file < 0 ? file : FileCalls.Xattr(FileCall.Removexattr, file, name, default);

    /// <summary>Takes an attribute's name, and returns the descriptor of the file that it is on.</summary>
    private int TakeXattrName(Node node, int ifNotShared, out ReadOnlySpan<byte> name) =>
        message.TakeText(ShareLimits.MaxNameBytes, out name) < 0 ? -ERANGE : name.StartsWith(SharedXattrs) ? share.Fence.Reach(node) : ifNotShared;

    // A guest that offers no room asks for the length.
    private int ReplyWithValue(int length, uint room) =>
        length < 0 ? length : room == 0 ? message.Put(new XattrSize((uint)length, 0)) : length > room ? -ERANGE : message.PutBytes(_value.AsSpan(0, length));
}
