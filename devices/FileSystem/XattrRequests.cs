using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The requests on extended attributes. Only <c>user.*</c> is ever written to the host, since the other kinds mean
/// something to its kernel. A file's capabilities can be read, and changed for the guest alone. Each method returns
/// zero, or the negated error number.
/// </summary>
internal sealed class XattrRequests(SharedFolder share, FuseMessage message)
{
    private const int LongestCapability = 24;
    private const uint XattrCreate = 1, XattrReplace = 2;

    private readonly byte[] _value = GC.AllocateUninitializedArray<byte>(ShareLimits.MaxXattrBytes);

    private static ReadOnlySpan<byte> CapabilityName => "security.capability\0"u8;

    public int Get(Node node)
    {
        if (!message.TryTake(out XattrSize request))
        {
            return -EINVAL;
        }
        if (message.TakeText(ShareLimits.MaxNameBytes, out ReadOnlySpan<byte> name) < 0)
        {
            return -ERANGE;
        }
        if (name.SequenceEqual(CapabilityName))
        {
            return ReplyWithValue(ReadCapability(node), request.Size);
        }
        int file = IsShared(name) ? Reach(node, Modes.OwnerReads) : -ENODATA;
        return file < 0 ? file : ReplyWithValue(FileCalls.Xattr(FileCall.Getxattr, file, name, _value), request.Size);
    }

    public int List(Node node)
    {
        if (!message.TryTake(out XattrSize request))
        {
            return -EINVAL;
        }
        bool hasCapability = ReadCapability(node) > 0;
        int length = share.Kind == ShareKind.Root ? 0 : ListShared(node);
        if (length >= 0 && hasCapability && CapabilityName.TryCopyTo(_value.AsSpan(length)))
        {
            length += CapabilityName.Length;
        }
        return ReplyWithValue(length, request.Size);
    }

    public int Set(Node node)
    {
        if (!message.TryTake(out SetxattrIn request) || request.Size > _value.Length)
        {
            return -EINVAL;
        }
        if (message.TakeText(ShareLimits.MaxNameBytes, out ReadOnlySpan<byte> name) < 0)
        {
            return -ERANGE;
        }
        if (name.SequenceEqual(CapabilityName))
        {
            return SetCapability(node, request);
        }
        Span<byte> value = _value.AsSpan(0, (int)request.Size);
        return message.TryTake(value) ? ChangeShared(node, FileCall.Setxattr, name, value, request.Flags) : -EINVAL;
    }

    public int Remove(Node node)
    {
        if (message.TakeText(ShareLimits.MaxNameBytes, out ReadOnlySpan<byte> name) < 0)
        {
            return -ERANGE;
        }
        if (!name.SequenceEqual(CapabilityName))
        {
            return ChangeShared(node, FileCall.Removexattr, name, value: default, flags: 0);
        }
        int length = ReadCapability(node);
        return length < 0 ? length : ShowCapability(node, []);
    }

    // The guest asks before its writes, and the host's kernel clears it at the first of them.
    private static bool MayHaveCapability(Node node) => node.IsRegular && (node.Access & Access.Write) == 0;

    private bool IsShared(ReadOnlySpan<byte> name) => share.Kind != ShareKind.Root && name.StartsWith("user."u8);

    private int Reach(Node node, uint rights)
    {
        int file = share.Fence.Reach(node);
        if (file >= 0)
        {
            share.Loans.Take(file, rights);
        }
        return file;
    }

    /// <summary>Leaves the names in the buffer, and returns their length.</summary>
    private int ListShared(Node node)
    {
        int file = share.Fence.Reach(node);
        int length = file < 0 ? file : FileCalls.Xattr(FileCall.Listxattr, file, default, _value);
        int kept = 0;
        Span<byte> rest = _value.AsSpan(0, Math.Max(length, 0));
        while (rest.IndexOf((byte)0) is >= 0 and var end)
        {
            if (IsShared(rest))
            {
                rest[..(end + 1)].CopyTo(_value.AsSpan(kept));
                kept += end + 1;
            }
            rest = rest[(end + 1)..];
        }
        return length < 0 ? length : kept;
    }

    private int ChangeShared(Node node, FileCall call, ReadOnlySpan<byte> name, Span<byte> value, uint flags)
    {
        int file = IsShared(name) ? Reach(node, Modes.OwnerWrites) : -EOPNOTSUPP;
        int error = file < 0 ? file : FileCalls.Xattr(call, file, name, value, flags);
        if (error == 0 && share.Fence.Status(node, out FileStatus status) == 0)
        {
            share.Metadata.NoteChange(status);
        }
        return error;
    }

    /// <summary>
    /// Leaves the value in the buffer, and returns its length. Any other error would fail a write or an exec.
    /// </summary>
    private int ReadCapability(Node node)
    {
        int length = 0;
        if (share.Metadata.Of(node.Identity).Capability is { } own)
        {
            own.CopyTo(_value, 0);
            length = own.Length;
        }
        else if (MayHaveCapability(node) && share.Fence.Reach(node) is >= 0 and var file)
        {
            length = FileCalls.Xattr(FileCall.Getxattr, file, CapabilityName, _value.AsSpan(0, LongestCapability));
        }
        return length > 0 ? length : -ENODATA;
    }

    private int SetCapability(Node node, SetxattrIn request)
    {
        if (request.Size is 0 or > LongestCapability)
        {
            return -EINVAL;
        }
        bool exists = ReadCapability(node) > 0;
        if ((request.Flags & (exists ? XattrCreate : XattrReplace)) != 0)
        {
            return exists ? -EEXIST : -ENODATA;
        }
        byte[] value = new byte[request.Size];
        return message.TryTake(value.AsSpan()) ? ShowCapability(node, value) : -EINVAL;
    }

    private int ShowCapability(Node node, byte[] value)
    {
        int error = share.Touch(node, out FileStatus status);
        if (error < 0)
        {
            return error;
        }
        GuestOnly own = share.Metadata.Of(status.Identity) with { Capability = value };
        return share.Metadata.TrySet(status, own) ? 0 : -ENOSPC;
    }

    private int ReplyWithValue(int length, uint room)
    {
        if (length < 0)
        {
            return length;
        }

        // A guest that offers no room asks for the length.
        if (room == 0)
        {
            return message.Put(new XattrSize((uint)length, 0));
        }
        return length > room ? -ERANGE : message.PutBytes(_value.AsSpan(0, length));
    }
}
