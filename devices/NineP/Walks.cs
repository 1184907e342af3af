using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>The requests that give a fid its name. Each returns zero, or the negated error number.</summary>
internal sealed class Walks(Session session, Statuses statuses)
{
    private readonly NinePMessage _message = session.Message;

    /// <summary>Each of the guest's users begins so. There is one tree, whichever is named.</summary>
    public int Attach()
    {
        if (!_message.TryTake(out uint number)
            || !_message.TryTake(out uint _)
            || _message.TakeName(out _) < 0
            || _message.TakeName(out _) < 0
            || !_message.TryTake(out uint uid))
        {
            return -EINVAL;
        }
        AttrOut top = default;
        int error = session.Fids.CheckNew(number);
        error = error < 0 ? error : session.Fuse.Begin(Opcode.Getattr, FuseSpec.RootId).Send(out top);
        if (error < 0)
        {
            return error;
        }
        Entry root = session.Entries.Root;
        root.File.Describe(new EntryOut { Nodeid = FuseSpec.RootId, AttrValid = top.AttrValid, Attr = top.Attr });
        session.Fids.Add(number, uid == NinePSpec.NoUser ? 0 : uid, root);
        return _message.Put(root.File.Qid);
    }

    /// <summary>With no names it only copies the fid. A walk that fails after its first name says how far it got.</summary>
    public int Walk(Fid from)
    {
        if (!_message.TryTake(out uint number) || !_message.TryTake(out ushort count) || count > NinePSpec.MostWalkedNames)
        {
            return -EINVAL;
        }
        int error = number == from.Number && from.IsOnlyAName ? 0 : session.Fids.CheckNew(number);
        if (error < 0)
        {
            return error;
        }

        Span<Qid> qids = stackalloc Qid[count];
        Entry reached = from.Entry;
        reached.Users++;
        Attr attributes = default;
        int walked = 0;
        while (walked < count && (error = Step(ref reached, out attributes)) == 0)
        {
            qids[walked++] = reached.File.Qid;
        }
        if (error == 0)
        {
            Fid fid = Arrive(from, number, reached);
            statuses.Foresee(count > 0 ? fid : null, attributes);
        }
        session.Entries.Drop(reached);

        if (error < 0 && (walked == 0 || error == -ESTALE))
        {
            return error;
        }
        return _message.Put((ushort)walked) < 0 ? -EINVAL : _message.PutBytes(MemoryMarshal.AsBytes(qids[..walked]));
    }

    private int Step(ref Entry reached, out Attr attributes)
    {
        attributes = default;
        Entry next = reached;
        int error = _message.TakeName(out ReadOnlySpan<byte> name);
        error = error < 0 ? error : session.Entries.Walk(reached, name, out next, out attributes);
        if (error == 0)
        {
            session.Entries.Drop(reached);
            reached = next;
        }
        return error;
    }

    private Fid Arrive(Fid from, uint number, Entry reached)
    {
        if (number != from.Number)
        {
            return session.Fids.Add(number, from.Uid, reached);
        }
        session.Fids.Move(from, reached);
        return from;
    }
}
