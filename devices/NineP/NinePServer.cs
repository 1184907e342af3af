using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// Answers 9P2000.L by asking a file server in FUSE. It makes no file call of its own, so the fence and the limits are
/// that server's. It borrows the server.
/// </summary>
internal sealed class NinePServer : IFileServer
{
    private const uint SmallestMessage = Mapping.PageSize;

    private readonly Lock _lock = new();
    private readonly Session _session;
    private readonly NinePMessage _message;
    private readonly Statuses _statuses;
    private readonly Walks _walks;
    private readonly NameChanges _names;
    private readonly Openings _openings;
    private readonly Transfers _transfers;
    private readonly XattrFids _xattrs;

    // A sync waits for the storage while other requests go on, so it has its own of these.
    private readonly Lock _syncLock = new();
    private readonly NinePMessage _syncMessage = new();
    private readonly FuseClient _syncFuse;

    /// <param name="server">Carries the requests out.</param>
    /// <param name="limit">The most fids, and the most names that they may stand on.</param>
    public NinePServer(IFileServer server, int limit)
    {
        _session = new Session(server, limit);
        _message = _session.Message;
        _statuses = new Statuses(_session);
        _walks = new Walks(_session, _statuses);
        _names = new NameChanges(_session);
        _openings = new Openings(_session);
        _transfers = new Transfers(_session);
        _xattrs = new XattrFids(_session);
        _syncFuse = new FuseClient(server, room: Mapping.PageSize);
    }

    public int FidCount => _session.Fids.Count;

    public int EntryCount => _session.Entries.Count;

    public uint Serve(DescriptorChain chain)
    {
        if (NinePMessage.TypeOf(chain) == MessageType.Fsync)
        {
            lock (_syncLock)
            {
                return _syncMessage.TryBegin(chain) ? _syncMessage.Finish(Sync()) : 0;
            }
        }
        lock (_lock)
        {
            if (!_message.TryBegin(chain))
            {
                return 0;
            }
            int result = Dispatch();
            if (result == -ESTALE)
            {
                result = RefreshNamedFids();
                result = result == 0 && _message.TryBegin(chain) ? Dispatch() : result;
            }
            return _message.Finish(result);
        }
    }

    public void Dispose()
    {
    }

    private int Dispatch()
    {
        MessageType type = _message.Header.Type;
        _session.Fids.Named.Clear();
        if (type != MessageType.Getattr)
        {
            _statuses.ForeseeNothing();
        }
        return type switch
        {
            MessageType.Version => BeginSession(),
            MessageType.Attach => _walks.Attach(),

            // It comes after the request that it would call off, which has been answered. See NinePProtocol.Waits.
            MessageType.Flush => 0,
            _ => _session.Fids.Take() is { } fid ? Dispatch(type, fid) : -EBADF,
        };
    }

    private int Dispatch(MessageType type, Fid fid) => type switch
    {
        MessageType.Walk => _walks.Walk(fid),
        MessageType.Clunk => Clunk(fid),
        MessageType.Getattr => _statuses.Get(fid),
        MessageType.Setattr => _statuses.Set(fid),
        MessageType.Readlink => _statuses.ReadLink(fid),
        MessageType.Statfs => _statuses.DescribeVolume(fid),
        MessageType.Lopen => _openings.Open(fid),
        MessageType.Lcreate => _openings.Create(fid),
        MessageType.Read => fid.Xattr.Bytes is null ? _transfers.Read(fid) : _xattrs.Read(fid),
        MessageType.Write => fid.Xattr.Bytes is null ? _transfers.Write(fid) : _xattrs.Write(fid),
        MessageType.Readdir => _transfers.List(fid),
        MessageType.Mkdir => _names.MakeFolder(fid),
        MessageType.Mknod => _names.MakeNode(fid),
        MessageType.Symlink => _names.MakeSymbolicLink(fid),
        MessageType.Link => _names.Link(fid),
        MessageType.Unlinkat => _names.Remove(fid),
        MessageType.Renameat => _names.Rename(fid),
        MessageType.Xattrwalk => _xattrs.BeginReading(fid),
        MessageType.Xattrcreate => _xattrs.BeginWriting(fid),

        // The guest's kernel has kept the lock among its own processes already, as it does on virtio-fs.
        MessageType.Lock => _message.Put(NinePSpec.LockSuccess),
        MessageType.Getlock => _message.Put(new GetlockReply { Type = NinePSpec.LockTypeUnlocked }),
        _ => -EOPNOTSUPP,
    };

    private int RefreshNamedFids()
    {
        foreach (Fid fid in _session.Fids.Named)
        {
            if (fid.Opened is null && _session.Entries.Refresh(fid.Entry) is < 0 and var error)
            {
                return error;
            }
        }
        return 0;
    }

    /// <summary>Ends whatever an earlier mount has left.</summary>
    private int BeginSession()
    {
        if (!_message.TryTake(out uint longest) || longest < SmallestMessage || _message.TakeName(out ReadOnlySpan<byte> version) < 0)
        {
            return -EINVAL;
        }
        foreach (Fid fid in _session.Fids.All.ToArray())
        {
            Remove(fid);
        }
        _session.Files.Flush();
        var greeting = new InitIn { Major = FuseSpec.KernelVersion, Minor = FuseSpec.KernelMinorVersion };
        int error = _session.Fuse.Begin(Opcode.Init, node: 0).With(greeting).Send(out InitOut _);
        error = error < 0 ? error : _message.Put(Math.Min(longest, ShareLimits.MaxTransferBytes));
        return error < 0 ? error : _message.PutText(version.SequenceEqual(NinePSpec.Version) ? NinePSpec.Version : "unknown"u8);
    }

    /// <summary>The fid goes even if this fails, so it is not named for a second try.</summary>
    private int Clunk(Fid fid)
    {
        int error = _xattrs.Apply(fid);
        if (error == -ESTALE)
        {
            error = _session.Entries.Refresh(fid.Entry);
            error = error < 0 ? error : _xattrs.Apply(fid);
        }
        _session.Fids.Named.Clear();
        Remove(fid);
        return error == -ESTALE ? -ENOENT : error;
    }

    private void Remove(Fid fid)
    {
        _xattrs.Close(fid);
        _openings.Close(fid);
        _session.Fids.Remove(fid);
    }

    private int Sync()
    {
        if (!_syncMessage.TryTake(out uint number) || !_syncMessage.TryTake(out uint dataOnly))
        {
            return -EINVAL;
        }
        lock (_lock)
        {
            if (_session.Fids.Find(number)?.Opened is not { } file)
            {
                return -EBADF;
            }
            _syncFuse.Begin(file.Type == FileType.Folder ? Opcode.Fsyncdir : Opcode.Fsync, file.Node);
        }
        return _syncFuse.With(new FsyncIn { FsyncFlags = dataOnly == 0 ? 0 : FuseSpec.FsyncFdatasync }).Send();
    }
}
