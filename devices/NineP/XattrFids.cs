using System.Buffers;
using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// Extended attributes. In 9p each is read or written as a file, through a fid of its own, and is set when that is
/// closed. Each request returns zero, or the negated error number.
/// </summary>
internal sealed class XattrFids(Session session)
{
    /// <summary>Each stands for a call that one of the guest's threads is in.</summary>
    public const int MostAtOnce = 256;

    private const uint XattrReplace = 2;

    private readonly NinePMessage _message = session.Message;
    private int _count;
    private bool _serverHasNone;

    /// <summary>With no name, the new fid holds the list of names.</summary>
    public int BeginReading(Fid file)
    {
        if (!_message.TryTake(out uint number))
        {
            return -EINVAL;
        }
        if (_message.TakeName(out ReadOnlySpan<byte> name) < 0)
        {
            return -ERANGE;
        }
        int error = _count < MostAtOnce ? session.Fids.CheckNew(number) : -ENOMEM;
        int length = error < 0 ? error : Fetch(file, name);
        if (length < 0)
        {
            return length;
        }
        Fid fid = session.Fids.Add(number, file.Uid, file.Entry);
        Hold(fid, nameBytes: 0, length);
        session.Fuse.Reply[..length].CopyTo(fid.Xattr.Value);
        return _message.Put((ulong)length);
    }

    public int BeginWriting(Fid fid)
    {
        if (_message.TakeName(out ReadOnlySpan<byte> name) < 0 || name.IsEmpty)
        {
            return -ERANGE;
        }
        if (!_message.TryTake(out Xattrcreate request) || !fid.IsOnlyAName)
        {
            return -EINVAL;
        }
        if (request.Size > ShareLimits.MaxXattrBytes)
        {
            return -E2BIG;
        }
        if (_count == MostAtOnce)
        {
            return -ENOMEM;
        }
        Hold(fid, name.Length, (int)request.Size, request.Flags);
        name.CopyTo(fid.Xattr.Name);
        return 0;
    }

    public int Read(Fid fid)
    {
        if (!_message.TryTake(out Extent wanted) || wanted.Offset < 0 || fid.Xattr.NameBytes > 0)
        {
            return -EINVAL;
        }
        ReadOnlySpan<byte> rest = fid.Xattr.Value[(int)Math.Min(wanted.Offset, fid.Xattr.ValueBytes)..];
        int count = (int)Math.Min(wanted.Count, rest.Length);
        return _message.Put(count) < 0 ? -EINVAL : _message.PutBytes(rest[..count]);
    }

    public int Write(Fid fid)
    {
        XattrValue xattr = fid.Xattr;
        if (!_message.TryTake(out Extent given)
            || xattr.NameBytes == 0
            || given.Offset != xattr.Written
            || given.Count > xattr.ValueBytes - xattr.Written
            || !_message.TryTake(xattr.Value.Slice(xattr.Written, (int)given.Count)))
        {
            return -EINVAL;
        }
        fid.Xattr = xattr with { Written = xattr.Written + (int)given.Count };
        return _message.Put(given.Count);
    }

    /// <summary>Makes the change that the fid was written for, if any.</summary>
    public int Apply(Fid fid)
    {
        XattrValue xattr = fid.Xattr;
        if (xattr.NameBytes == 0)
        {
            return 0;
        }
        if (xattr.Written < xattr.ValueBytes)
        {
            return -EINVAL;
        }

        // This is how Linux asks for a removal.
        if (xattr is { ValueBytes: 0, Flags: XattrReplace })
        {
            return session.Ask(Opcode.Removexattr, fid).WithText(xattr.Name).Send();
        }
        var request = new SetxattrIn((uint)xattr.ValueBytes, xattr.Flags);
        return session.Ask(Opcode.Setxattr, fid).With(request).WithText(xattr.Name).WithBytes(xattr.Value).Send();
    }

    public void Close(Fid fid)
    {
        if (fid.Xattr.Bytes is { } bytes)
        {
            ArrayPool<byte>.Shared.Return(bytes);
            fid.Xattr = default;
            _count--;
        }
    }

    /// <summary>Leaves the value or the list as the server's reply, and returns its length.</summary>
    private int Fetch(Fid file, ReadOnlySpan<byte> name)
    {
        if (!_serverHasNone)
        {
            FuseClient request = session.Ask(name.IsEmpty ? Opcode.Listxattr : Opcode.Getxattr, file);
            int length = request.With(new XattrSize(ShareLimits.MaxXattrBytes, 0)).WithText(name).Send();
            if (length != -ENOSYS)
            {
                return length;
            }
            _serverHasNone = true;
        }
        return name.IsEmpty ? 0 : -ENODATA;
    }

    private void Hold(Fid fid, int nameBytes, int valueBytes, uint flags = 0)
    {
        fid.Xattr = new XattrValue(ArrayPool<byte>.Shared.Rent(nameBytes + valueBytes), nameBytes, valueBytes, flags);
        _count++;
    }
}
