using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The requests on a file's data. There are no handles: every transfer gives its offset, so all who have a node open share
/// its descriptor. Each returns zero, or the negated error number.
/// </summary>
internal sealed class DataRequests(SharedFolder share, FuseMessage message)
{
    private const long LongestCopy = 8 * Sizes.MiB;

    // Two changes within one tick of the host's file clock get the same time.
    private const long ClockTick = 20 * Clock.Millisecond;

    // The guest's threads that were last told ESTALE. Linux repeats a call once, so a second would reach the program.
    private readonly uint?[] _repeating = new uint?[64];

    private ref uint? Repeating => ref _repeating[message.Header.Pid % _repeating.Length];

    public void NoteStale() => Repeating = message.Header.Pid;

    public int Open(Node node)
    {
        if (!message.TryTake(out OpenIn request))
        {
            return -EINVAL;
        }
        bool truncates = (request.Flags & O_TRUNC) != 0;
        int wanted = request.Flags & 3;
        Access access = (wanted == O_WRONLY ? 0 : Access.Read) | (wanted != O_RDONLY || truncates ? Access.Write : 0);
        if (access != Access.Read && share.Kind != ShareKind.Writable)
        {
            return -EROFS;
        }

        FileStatus status = default;
        int file = share.Fence.Open(node, access);
        int error = file < 0 ? file : truncates ? Truncate(node, 0) : node.IsRegular ? FileCalls.Status(file, out status) : 0;
        if (error < 0)
        {
            return error;
        }

        // The host has changed it. ESTALE makes the guest fetch its size now, and not when its cache runs out.
        bool isRepeat = Repeating == message.Header.Pid;
        Repeating = isRepeat ? null : Repeating;
        if (!isRepeat && node is { IsRegular: true, Told: { } told } && (told != status.Stamp || (status.Nlink == 0 && node.Parent is not null)))
        {
            return -ESTALE;
        }
        if (!share.Descriptors.TryHold(node))
        {
            return -ENFILE;
        }

        long changed = status.Ctime.Nanoseconds;
        bool unchanged = changed != 0 && node.CachedAt == changed;
        node.CachedAt = ((DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick) - changed > ClockTick ? changed : 0;
        return message.Put(new OpenOut { OpenFlags = unchanged ? OpenReplyFlags.KeepCache : 0 });
    }

    public int Read(Node node)
    {
        if (!message.TryTake(out ReadIn request) || !message.TryLendBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }
        node.WasRead = share.Kind == ShareKind.Root;
        int file = share.Fence.Open(node, Access.Read);
        int count = file < 0 ? file : FileCalls.Transfer(FileCall.Preadv, file, buffers, request.Offset);
        message.Filled(Math.Max(count, 0));
        return Math.Min(count, 0);
    }

    public int Write(Node node)
    {
        if (!message.TryTake(out WriteIn request) || request.Offset < 0 || !message.TryTakeBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }

        // Only the host knows where a file ends that it appends to as well.
        bool appends = (request.Flags & O_APPEND) != 0 && (request.WriteFlags & FuseSpec.WriteCache) == 0;
        int file = OpenToChange(node);
        int count = file < 0 ? file : FileCalls.Transfer(FileCall.Pwritev2, file, buffers, request.Offset, appends ? FileCalls.RwfAppend : 0);
        return count < 0 ? count : message.Put(new WriteOut { Size = (uint)count });
    }

    public int Truncate(Node node, long size) => OpenToChange(node) is var file && file < 0 ? file : (int)FileCalls.Call(FileCall.Ftruncate, file, size);

    public int Allocate(Node node)
    {
        if (!message.TryTake(out FallocateIn request))
        {
            return -EINVAL;
        }
        int file = OpenToChange(node);
        return file < 0 ? file : (int)FileCalls.Call(FileCall.Fallocate, file, request.Mode, request.Offset, request.Length);
    }

    public int FindHoleOrData(Node node)
    {
        if (!message.TryTake(out LseekIn request) || request.Whence is not (FileCalls.SeekData or FileCalls.SeekHole))
        {
            return -EINVAL;
        }
        int file = OpenSomehow(node);
        long offset = file < 0 ? file : FileCalls.Call(FileCall.Lseek, file, request.Offset, request.Whence);
        return offset < 0 ? (int)offset : message.Put(offset);
    }

    public int Copy(Node source)
    {
        if (!message.TryTake(out CopyFileRangeIn request))
        {
            return -EINVAL;
        }
        if (share.Nodes.Find(request.NodeidOut) is not { } destination)
        {
            return -ESTALE;
        }

        // The two may be one node, whose descriptor the second step replaces.
        int count = share.Fence.Open(source, Access.Read);
        count = count < 0 ? count : OpenToChange(destination);
        count = count < 0 ? count : FileCalls.Copy(source.Descriptor, request.OffIn, destination.Descriptor, request.OffOut, (long)Math.Min(request.Len, LongestCopy));
        return count < 0 ? count : message.Put(new WriteOut { Size = (uint)count });
    }

    /// <summary>A descriptor of the caller's own, with which it can wait for the storage while other requests go on.</summary>
    public int PrepareSync(Node node, out FileCall call)
    {
        FsyncIn request = default;
        bool whole = message.Header.Opcode == Opcode.Syncfs;
        int file = whole || message.TryTake(out request) ? OpenSomehow(node) : -EINVAL;
        call = whole ? FileCall.Syncfs : (request.FsyncFlags & FuseSpec.FsyncFdatasync) != 0 ? FileCall.Fdatasync : FileCall.Fsync;
        return file < 0 ? file : FileCalls.Duplicate(file);
    }

    private int OpenSomehow(Node node) => share.Fence.Open(node, node.Access == Access.Write ? Access.Write : Access.Read);

    private int OpenToChange(Node node)
    {
        node.Told = null;
        return share.Fence.Open(node, Access.Write);
    }
}
