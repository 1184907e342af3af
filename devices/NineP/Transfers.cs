using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// Reads and writes open files, straight in the guest's buffers, and lists open folders. Each request returns zero, or
/// the negated error number.
/// </summary>
internal sealed class Transfers(Session session)
{
    private const int MostListedBytes = ShareLimits.MaxXattrBytes;
    private const int FuseAlignment = 8;
    private const int TypeShift = 12;

    private readonly NinePMessage _message = session.Message;
    private readonly byte[] _listed = GC.AllocateUninitializedArray<byte>(MostListedBytes);

    /// <summary>How much data fits behind the reply's count.</summary>
    private int Room => Math.Max(_message.Room - sizeof(uint), 0);

    public int Read(Fid fid)
    {
        if (!_message.TryTake(out Extent wanted) || fid.Opened is not { } file)
        {
            return -EBADF;
        }
        int length = (int)Math.Min(wanted.Count, Room);
        int count = session.Ask(Opcode.Read, fid)
            .With(new ReadIn { Offset = wanted.Offset, Size = (uint)length })
            .SendInto(_message.Chain, _message.ReplyEnd + sizeof(uint), length);
        if (count > 0)
        {
            file.NoteRead(wanted.Offset + count);
        }
        return count < 0 ? count : _message.PutFilled(count);
    }

    public int Write(Fid fid)
    {
        if (!_message.TryTake(out Extent given) || fid.Opened is not { } file)
        {
            return -EBADF;
        }
        if (given.Count > Math.Min(_message.Chain.ReadableLength - _message.Taken, ShareLimits.MaxTransferBytes))
        {
            return -EINVAL;
        }
        bool appends = fid.Writing == Writing.Appending && !file.MayBeWriteBack(given.Offset);
        var request = new WriteIn
        {
            Offset = given.Offset,
            Size = given.Count,
            Flags = appends ? O_APPEND : 0,
            WriteFlags = !appends && file.MayFailUnseen(given.Offset) ? FuseSpec.WriteCache : 0,
        };
        int result = session.Ask(Opcode.Write, fid)
            .With(request)
            .SendFrom(_message.Chain, _message.Taken, (int)given.Count);
        if (result < 0)
        {
            return result;
        }
        uint count = MemoryMarshal.Read<WriteOut>(session.Fuse.Reply).Size;
        file.NoteWrite(given.Offset + count);
        return _message.Put(count);
    }

    /// <summary>An entry is never longer in 9p than in FUSE, so all that the server lists fits.</summary>
    public int List(Fid fid)
    {
        if (!_message.TryTake(out Extent wanted) || fid.Opened is null)
        {
            return -EBADF;
        }
        uint room = Math.Min(wanted.Count, (uint)Math.Min(Room, MostListedBytes));
        var place = new ReadIn { Fh = fid.Handle ?? 0, Offset = wanted.Offset, Size = room };
        int length = session.Ask(Opcode.Readdir, fid).With(place).Send();
        if (length < 0)
        {
            return length;
        }
        int count = Translate(session.Fuse.Reply[..length]);
        return _message.Put(count) < 0 ? -EINVAL : _message.PutBytes(_listed.AsSpan(0, count));
    }

    private int Translate(ReadOnlySpan<byte> entries)
    {
        int count = 0;
        while (!entries.IsEmpty)
        {
            Dirent entry = MemoryMarshal.Read<Dirent>(entries);
            ReadOnlySpan<byte> name = entries.Slice(Unsafe.SizeOf<Dirent>(), (int)entry.Namelen);
            var qid = Qid.Of((FileType)(entry.Type << TypeShift), entry.Ino);
            MemoryMarshal.Write(_listed.AsSpan(count), new ListedEntry(qid, entry.Off, (byte)entry.Type, (ushort)name.Length));
            count += Unsafe.SizeOf<ListedEntry>();
            name.CopyTo(_listed.AsSpan(count));
            count += name.Length;
            entries = entries[((Unsafe.SizeOf<Dirent>() + name.Length + FuseAlignment - 1) & -FuseAlignment)..];
        }
        return count;
    }
}
