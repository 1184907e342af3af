using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// The requests that add, move and remove a folder's entries. The guest has applied its umask. Each returns zero, or
/// the negated error number.
/// </summary>
internal sealed class NameChanges(Session session)
{
    private readonly NinePMessage _message = session.Message;

    public int MakeFolder(Fid folder)
    {
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        if (error < 0 || !_message.TryTake(out Mkdir request))
        {
            return Refusal(error);
        }
        return Make(session.Ask(Opcode.Mkdir, folder, request.Gid).With(new MkdirIn(request.Mode, Umask: 0)).WithText(name));
    }

    public int MakeNode(Fid folder)
    {
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        if (error < 0 || !_message.TryTake(out Mknod request))
        {
            return Refusal(error);
        }
        uint device = (request.Minor & 0xFF) | (request.Major << 8) | ((request.Minor & ~0xFFu) << 12);
        var node = new MknodIn { Mode = request.Mode, Rdev = device };
        return Make(session.Ask(Opcode.Mknod, folder, request.Gid).With(node).WithText(name));
    }

    public int MakeSymbolicLink(Fid folder)
    {
        ReadOnlySpan<byte> target = default;
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        error = error < 0 ? error : _message.TakeText(ShareLimits.MaxLinkBytes, out target);
        if (error < 0 || !_message.TryTake(out uint gid))
        {
            return Refusal(error);
        }
        return Make(session.Ask(Opcode.Symlink, folder, gid).WithText(name).WithText(target));
    }

    public int Link(Fid folder)
    {
        if (session.Fids.Take() is not { } file)
        {
            return -EBADF;
        }
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        return error < 0 ? error : Make(session.Ask(Opcode.Link, folder).With(file.Node).WithText(name), out _);
    }

    public int Remove(Fid folder)
    {
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        if (error < 0 || !_message.TryTake(out int flags))
        {
            return Refusal(error);
        }
        error = session.Ask((flags & AT_REMOVEDIR) != 0 ? Opcode.Rmdir : Opcode.Unlink, folder).WithText(name).Send();
        if (error == 0)
        {
            session.Entries.NoteRemoval(folder.Entry, name);
        }
        return error;
    }

    public int Rename(Fid folder)
    {
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        if (error < 0)
        {
            return error;
        }
        if (session.Fids.Take() is not { } newFolder)
        {
            return -EBADF;
        }
        error = _message.TakeName(out ReadOnlySpan<byte> newName);
        if (error < 0)
        {
            return error;
        }
        error = session.Ask(Opcode.Rename, folder).With(newFolder.Node).WithText(name).WithText(newName).Send();
        if (error == 0)
        {
            session.Entries.NoteMove(folder.Entry, name, newFolder.Entry, newName);
        }
        return error;
    }

    private static int Refusal(int error) => error < 0 ? error : -EINVAL;

    private int Make(FuseClient request)
    {
        int error = Make(request, out Qid made);
        return error < 0 ? error : _message.Put(made);
    }

    /// <summary>The guest gets no fid for it, and walks there if it wants one.</summary>
    private int Make(FuseClient request, out Qid made)
    {
        int error = request.Send(out EntryOut entry);
        made = KnownFile.QidOf(entry);
        if (error == 0)
        {
            session.Files.Forget(entry.Nodeid, lookups: 1);
        }
        return error;
    }
}
