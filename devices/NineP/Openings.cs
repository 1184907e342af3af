using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>Opens and closes files and folders. Each request returns zero, or the negated error number.</summary>
internal sealed class Openings(Session session)
{
    private const int AccessMode = 3;

    private readonly NinePMessage _message = session.Message;

    // 9P2000.L gives the flags of open the values that they have on x86.
    public int Open(Fid fid)
    {
        if (!_message.TryTake(out int flags) || !fid.IsOnlyAName)
        {
            return -EINVAL;
        }
        Opcode opcode = fid.File.Type == FileType.Folder ? Opcode.Opendir : Opcode.Open;
        int error = session.Ask(opcode, fid).With(new OpenIn(flags & (AccessMode | O_TRUNC), 0)).Send(out OpenOut opened);

        // What is under a root is read without being opened.
        if (error < 0 && error != -ENOSYS)
        {
            return error;
        }
        return Reply(fid, error == 0 ? opened.Fh : null, flags);
    }

    /// <summary>The folder's fid becomes that of the new file.</summary>
    public int Create(Fid fid)
    {
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        if (error < 0)
        {
            return error;
        }
        if (!_message.TryTake(out Lcreate request) || !fid.IsOnlyAName)
        {
            return -EINVAL;
        }
        if (session.Entries.IsFull)
        {
            return -ENFILE;
        }
        var creation = new CreateIn { Flags = request.Flags, Mode = request.Mode };
        error = session.Ask(Opcode.Create, fid, request.Gid).With(creation).WithText(name).Send(out Created created);
        if (error < 0)
        {
            return error;
        }
        Entry entry = session.Entries.Add(fid.Entry, name, created.Entry);
        session.Fids.Move(fid, entry);
        session.Entries.Drop(entry);
        return Reply(fid, created.Opening.Fh, request.Flags);
    }

    public void Close(Fid fid)
    {
        if (fid.Opened is not { } file)
        {
            return;
        }
        if (fid.Handle is { } handle)
        {
            session.Ask(file.Type == FileType.Folder ? Opcode.Releasedir : Opcode.Release, fid).With(handle).Send();
        }
        file.RemoveWriter(fid.Writing);
        session.Files.Drop(file);
        fid.Opened = null;
    }

    private int Reply(Fid fid, ulong? handle, int flags)
    {
        KnownFile file = fid.Entry.File;
        file.Users++;
        fid.Opened = file;
        fid.Handle = handle;
        fid.Writing = (flags & AccessMode) == O_RDONLY ? Writing.Never : file.AddWriter(appends: (flags & O_APPEND) != 0);
        if ((flags & AccessMode) == O_RDWR)
        {
            file.NoteMappableOpening();
        }
        Qid qid = fid.Writing == Writing.Cached ? file.Qid with { Version = 1 } : file.Qid;
        return _message.Put(new OpenReply(qid, Iounit: 0));
    }

    private record struct Created(EntryOut Entry, OpenOut Opening);
}
