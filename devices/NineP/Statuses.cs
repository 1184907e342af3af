using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>The requests on what is known about a file. Each returns zero, or the negated error number.</summary>
internal sealed class Statuses(Session session)
{
    private readonly NinePMessage _message = session.Message;
    private Fid? _justWalked;
    private Attr _justFound;

    /// <summary>Linux asks for a file's attributes right after each walk, whose lookup has brought them.</summary>
    public void Foresee(Fid? walked, in Attr found)
    {
        _justWalked = walked;
        _justFound = found;
    }

    /// <summary>Call it before any request but <see cref="Get"/>.</summary>
    public void ForeseeNothing() => _justWalked = null;

    public int Get(Fid fid)
    {
        var status = new AttrOut { Attr = _justFound };
        int error = fid == _justWalked ? 0 : session.Ask(Opcode.Getattr, fid).Send(out status);
        ForeseeNothing();
        if (error < 0)
        {
            return error;
        }
        Attr file = status.Attr;
        fid.File.NoteSize(file.Size);
        return _message.Put(new GetattrReply
        {
            Valid = NinePSpec.BasicAttributes,
            Qid = fid.File.Qid,
            Mode = file.Mode,
            Uid = file.Uid,
            Gid = file.Gid,
            Nlink = file.Nlink,
            Rdev = file.Rdev,
            Size = file.Size,
            Blksize = file.Blksize,
            Blocks = file.Blocks,
            Atime = new Time(file.Atime, file.Atimensec),
            Mtime = new Time(file.Mtime, file.Mtimensec),
            Ctime = new Time(file.Ctime, file.Ctimensec),
        });
    }

    public int Set(Fid fid)
    {
        if (!_message.TryTake(out Setattr request))
        {
            return -EINVAL;
        }
        SetattrIn change = Translate(request);
        if (change.Valid == 0)
        {
            return request.Has(ChangedFields.Ctime) ? Touch(fid) : 0;
        }
        int error = session.Ask(Opcode.Setattr, fid).With(change).Send(out AttrOut _);
        if (error == 0 && request.Has(ChangedFields.Size))
        {
            fid.File.NoteSize(request.Size);
        }
        return error;
    }

    public int ReadLink(Fid fid)
    {
        int length = session.Ask(Opcode.Readlink, fid).Send();
        return length < 0 ? length : _message.PutText(session.Fuse.Reply[..length]);
    }

    public int DescribeVolume(Fid fid)
    {
        int error = session.Ask(Opcode.Statfs, fid).Send(out Kstatfs volume);
        return error < 0 ? error : _message.Put(new StatfsReply(
            NinePSpec.VolumeType, volume.Frsize == 0 ? volume.Bsize : volume.Frsize,
            volume.Blocks, volume.Bfree, volume.Bavail, volume.Files, volume.Ffree, Fsid: 0, volume.Namelen));
    }

    private static SetattrIn Translate(Setattr request)
    {
        // A new size moves the time by itself, also for one who may write the file and does not own it.
        if (request.Has(ChangedFields.Size) && !request.Has(ChangedFields.MtimeSet))
        {
            request.Valid &= ~ChangedFields.Mtime;
        }
        SetattrFields fields = If(ChangedFields.Mode, SetattrFields.Mode)
            | If(ChangedFields.Uid, SetattrFields.Uid)
            | If(ChangedFields.Gid, SetattrFields.Gid)
            | If(ChangedFields.Size, SetattrFields.Size)
            | If(ChangedFields.Atime, SetattrFields.Atime | Unless(ChangedFields.AtimeSet, SetattrFields.AtimeNow))
            | If(ChangedFields.Mtime, SetattrFields.Mtime | Unless(ChangedFields.MtimeSet, SetattrFields.MtimeNow));
        return new SetattrIn
        {
            Valid = fields,
            Mode = request.Mode,
            Uid = request.Uid,
            Gid = request.Gid,
            Size = request.Size,
            Atime = request.Atime.Seconds,
            Atimensec = (uint)request.Atime.Nanoseconds,
            Mtime = request.Mtime.Seconds,
            Mtimensec = (uint)request.Mtime.Nanoseconds,
        };

        SetattrFields If(ChangedFields given, SetattrFields meant) => request.Has(given) ? meant : 0;

        SetattrFields Unless(ChangedFields given, SetattrFields meant) => request.Has(given) ? 0 : meant;
    }

    /// <summary>Moves only the change time, by giving the file to its owner. With no field, FUSE would clear set-id bits.</summary>
    private int Touch(Fid fid)
    {
        int error = session.Ask(Opcode.Getattr, fid).Send(out AttrOut status);
        var change = new SetattrIn { Valid = SetattrFields.Uid, Uid = status.Attr.Uid };
        return error < 0 ? error : session.Ask(Opcode.Setattr, fid).With(change).Send(out AttrOut _);
    }
}
