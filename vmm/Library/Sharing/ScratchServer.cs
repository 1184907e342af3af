using Microsoft.Extensions.Logging;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Sharing;

/// <summary>
/// Adds the scratch disk to a root's server, as one file that no listing shows. The guest puts a loop device on it.
/// As a device of its own it would take a letter, and much longer to attach in the lab.
/// It borrows the server and the disk.
/// </summary>
internal sealed partial class ScratchServer(IFileServer root, ScratchDisk disk, ILogger log) : IFileServer
{
    /// <summary>No node of the root's own gets this number.</summary>
    private const ulong Node = long.MaxValue;

    private const uint FileOfMode600 = 0x8180;
    private const int PunchHoleAndKeepSize = 3;

    private readonly Lock _lock = new();
    private readonly FuseMessage _message = new();

    /// <summary>As in <c>guestkit/init/rootfolder/scratch.c</c>.</summary>
    private static ReadOnlySpan<byte> Name => ".minivmm-scratch\0"u8;

    private Attr Attributes => new() { Ino = Node, Size = disk.Size, Mode = FileOfMode600, Nlink = 1 };

    public uint Serve(DescriptorChain chain)
    {
        lock (_lock)
        {
            if (_message.TryBegin(chain) && IsForScratch())
            {
                return _message.Header.Opcode == Opcode.Forget ? 0 : _message.Finish(Dispatch());
            }
        }

        return root.Serve(chain);
    }

    public void Dispose()
    {
    }

    private bool IsForScratch()
    {
        if (_message.Header is not { Opcode: Opcode.Lookup, Nodeid: FuseSpec.RootId })
        {
            return _message.Header.Nodeid == Node;
        }

        return _message.TakeText(ShareLimits.MaxNameBytes, out ReadOnlySpan<byte> name) == 0 && name.SequenceEqual(Name);
    }

    // ENOSYS would make the guest give up that request for the whole root, which is right only for opening.
    private int Dispatch() => _message.Header.Opcode switch
    {
        Opcode.Lookup => _message.Put(new EntryOut { Nodeid = Node, EntryValid = int.MaxValue, AttrValid = int.MaxValue, Attr = Attributes }),
        Opcode.Getattr => _message.Put(new AttrOut { AttrValid = int.MaxValue, Attr = Attributes }),
        Opcode.Statfs => _message.Put(new Kstatfs { Bsize = Mapping.PageSize }),
        Opcode.Open => -ENOSYS,
        Opcode.Read => Read(),
        Opcode.Write => Write(),
        Opcode.Fallocate => Zero(),
        Opcode.Getxattr => -ENODATA,

        // Nothing here has to last.
        Opcode.Fsync or Opcode.Flush => 0,
        _ => -EOPNOTSUPP,
    };

    private int Read()
    {
        if (!_message.TryTake(out ReadIn request) || !_message.TryLendBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }

        // The guest learns of a failed write too late to tell its writer, who must not read zeros in place of the data.
        int count = disk.HasLostWrites ? -EIO : FileCalls.Transfer(FileCall.Preadv, disk.FileNumber, buffers, request.Offset);
        _message.Filled(Math.Max(count, 0));
        return Math.Min(count, 0);
    }

    private int Write()
    {
        if (!_message.TryTake(out WriteIn request) || !IsInside(request.Offset, request.Size)
            || !_message.TryTakeBuffers(request.Size, out ReadOnlySpan<iovec> buffers))
        {
            return -EINVAL;
        }

        int count = FileCalls.Transfer(FileCall.Pwritev2, disk.FileNumber, buffers, request.Offset);
        if (count == request.Size)
        {
            return _message.Put(new WriteOut { Size = request.Size });
        }

        int error = count < 0 ? -count : ENOSPC;
        if (!disk.HasLostWrites)
        {
            disk.HasLostWrites = true;
            LogLostWrites(log, PrivateFolder.Parent, Errno.Describe(error));
        }

        return -error;
    }

    /// <summary>A loop device asks for this only to discard a range or to zero it.</summary>
    private int Zero()
    {
        if (!_message.TryTake(out FallocateIn request) || !IsInside(request.Offset, request.Length))
        {
            return -EINVAL;
        }

        return (int)FileCalls.Call(FileCall.Fallocate, disk.FileNumber, PunchHoleAndKeepSize, request.Offset, request.Length);
    }

    private bool IsInside(long offset, long length) => offset >= 0 && length >= 0 && length <= disk.Size - offset;

    [LoggerMessage(LogLevel.Error, "the guest's scratch files cannot be stored in '{Folder}': {Reason}. Reading them now fails. Make room there, or set TMPDIR to a folder that has some.")]
    private static partial void LogLostWrites(ILogger log, string folder, string reason);
}
