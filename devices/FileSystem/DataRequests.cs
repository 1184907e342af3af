using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// The requests on a file's data. Handles name no file: every transfer gives its offset, so all who have a node open
/// share its descriptor. Each returns zero, or the negated error number.
/// </summary>
internal sealed class DataRequests(SharedFolder share, FuseMessage message, Retries retries)
{
    private const long LongestCopy = 8 * Sizes.MiB;

    // Two changes within one tick of the host's file clock get the same time.
    private const long ClockTick = 20 * Clock.Millisecond;

    /// <summary>
    /// Whether the guest's close waits for the host's, which is where NFS reports a write that failed.
    /// </summary>
    public bool ChecksClose { get; set; }

    /// <summary>Whether a write has failed that came from the guest's cache, where no program waits for its result.</summary>
    public bool HasLostWrites { get; private set; }

    public int Open(Node node, ulong handle = 0)
    {
        if (!message.TryTake(out OpenIn request))
        {
            return -EINVAL;
        }
        bool truncates = (request.Flags & O_TRUNC) != 0;
        int wanted = request.Flags & 3;
        bool writes = wanted != O_RDONLY || truncates;
        if (writes && share.Kind != ShareKind.Writable)
        {
            return -EROFS;
        }

        // A node without a descriptor is found by its name in any case.
        bool isChecked = retries.HasChecked(node);
        if (!isChecked && (node.IsNameInDoubt || (node.Descriptor >= 0 && share.Fence.HasLostItsName(node))))
        {
            return retries.Doubt(node);
        }

        FileStatus status = default;
        int error = share.Fence.Open(node, (wanted == O_WRONLY ? 0 : Access.Read) | (writes ? Access.Write : 0));
        if (error >= 0 && node.IsRegular)
        {
            error = truncates ? Empty(node, request) : share.Fence.Status(node, out status);
        }
        if (error < 0)
        {
            return error;
        }

        // The host has changed it. ESTALE makes the guest fetch its size now, and not when its cache runs out.
        if (!isChecked && node is { IsRegular: true, Told: { } told } && told != status.Stamp)
        {
            return retries.Doubt(node);
        }
        if (!share.Descriptors.TryHold(node))
        {
            return -ENFILE;
        }
        OpenOut reply = node.IsFolder ? new OpenOut { Fh = handle } : DescribeOpening(writes);
        reply.OpenFlags |= KeepsCache(node, status) ? OpenReplyFlags.KeepCache : 0;
        return message.Put(reply);
    }

    public OpenOut DescribeOpening(bool writes) => (ChecksClose, writes) switch
    {
        (true, true) => new OpenOut { Fh = FuseMessage.WaitingHandle },
        (true, false) => new OpenOut { OpenFlags = OpenReplyFlags.Noflush },
        _ => default,
    };

    public int Read(Node node)
    {
        if (!message.TryTake(out ReadIn request)
            || !message.TryLendBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }
        int file = share.Fence.Open(node, Access.Read);
        int count = file < 0 ? file : FileCalls.Transfer(FileCall.Preadv, file, buffers, request.Offset);
        message.Filled(Math.Max(count, 0));
        return Math.Min(count, 0);
    }

    public int Write(Node node)
    {
        if (!message.TryTake(out WriteIn request)
            || request.Offset < 0
            || !message.TryTakeBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }

        // Only the host knows where a file ends that it appends to as well.
        bool isFromCache = (request.WriteFlags & FuseSpec.WriteCache) != 0;
        bool appends = (request.Flags & O_APPEND) != 0 && !isFromCache;
        int flags = appends ? FileCalls.RwfAppend : 0;
        int file = OpenToChange(node);
        int count = file < 0 ? file : FileCalls.Transfer(FileCall.Pwritev2, file, buffers, request.Offset, flags);

        // A refusal for the file's mode is no loss yet: the request is served again with a loan.
        HasLostWrites |= isFromCache && count != request.Size && count != -EACCES;
        return count < 0 ? count : message.Put(new WriteOut { Size = (uint)count });
    }

    public int Truncate(Node node, long size)
    {
        int file = OpenToChange(node);
        return file < 0 ? file : (int)FileCalls.Call(FileCall.Ftruncate, file, size);
    }

    public int Allocate(Node node)
    {
        if (!message.TryTake(out FallocateIn request))
        {
            return -EINVAL;
        }
        int file = OpenToChange(node);
        return file < 0
            ? file
            : (int)FileCalls.Call(FileCall.Fallocate, file, request.Mode, request.Offset, request.Length);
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
        if (count >= 0)
        {
            long length = (long)Math.Min(request.Len, LongestCopy);
            count = FileCalls.Copy(source.Descriptor, request.OffIn, destination.Descriptor, request.OffOut, length);
        }
        return count < 0 ? count : message.Put(new WriteOut { Size = (uint)count });
    }

    /// <summary>
    /// A descriptor of the caller's own, with which it can wait for the storage while other requests go on.
    /// </summary>
    public int PrepareSync(Node node, out FileCall call)
    {
        FsyncIn request = default;
        bool whole = message.Header.Opcode == Opcode.Syncfs;
        int file = whole || message.TryTake(out request) ? OpenSomehow(node) : -EINVAL;
        bool dataOnly = (request.FsyncFlags & FuseSpec.FsyncFdatasync) != 0;
        call = whole ? FileCall.Syncfs : dataOnly ? FileCall.Fdatasync : FileCall.Fsync;
        return file < 0 ? file : FileCalls.Duplicate(file);
    }

    /// <summary>Returns zero or the negated error number, or else a descriptor on which to make the call.</summary>
    public int PrepareClose(Node node, out FileCall? call)
    {
        call = null;
        if (!message.TryTake(out ulong handle) || handle != FuseMessage.WaitingHandle)
        {
            return 0;
        }
        int earlier = node.CloseError;
        node.CloseError = 0;
        if (earlier < 0 || (node.Access & Access.Write) == 0)
        {
            return earlier;
        }
        call = FileCall.Close;
        return FileCalls.Duplicate(node.Descriptor);
    }

    private static bool KeepsCache(Node node, in FileStatus status)
    {
        long changed = status.Ctime.Nanoseconds;
        long now = (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
        bool isUnchanged = changed != 0 && node.CachedAt == changed;
        node.CachedAt = now - changed > ClockTick ? changed : 0;
        return isUnchanged;
    }

    private int Empty(Node node, OpenIn request)
    {
        int error = Truncate(node, 0);
        if (error == 0 && (request.OpenFlags & FuseSpec.OpenKillSuidgid) != 0)
        {
            share.ClearSetId(node, message.Sender);
        }
        return error;
    }

    private int OpenSomehow(Node node) =>
        share.Fence.Open(node, node.Access == Access.Write ? Access.Write : Access.Read);

    private int OpenToChange(Node node)
    {
        node.Told = null;
        return share.Fence.Open(node, Access.Write);
    }
}
