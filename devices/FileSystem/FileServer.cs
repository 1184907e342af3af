using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

/// <summary>
/// Serves one of this host's folders to a guest: decides whether a request is allowed, and who carries it out.
/// </summary>
internal sealed partial class FileServer : IFileServer
{
    // Locks are left out, so the guest's kernel keeps them. It could not break off a wait for ours, even for SIGKILL.
    private const InitFlags CommonFeatures = InitFlags.AsyncRead | InitFlags.AsyncDio | InitFlags.BigWrites
        | InitFlags.MaxPages | InitFlags.ParallelDirops | InitFlags.DoReaddirplus | InitFlags.AtomicOTrunc
        | InitFlags.HandleKillprivV2 | InitFlags.DontMask;

    private const ushort BackgroundRequests = 64;

    private readonly Lock _lock = new();
    private readonly FuseMessage _message = new();
    private readonly SharedFolder _share;
    private readonly Retries _retries;
    private readonly NameRequests _names;
    private readonly DataRequests _data;
    private readonly CreationRequests _creations;
    private readonly AttributeRequests _attributes;
    private readonly XattrRequests _xattrs;
    private readonly ListingRequests _listings;
    private bool _wasChanged;

    public FileServer(string path, ShareKind kind, ShareLimits limits)
    {
        FileSizeSignal.Ignore();
        _share = new SharedFolder(path, kind, limits);
        _retries = new Retries(_share, _message);
        _names = new NameRequests(_share, _message, _retries);
        _data = new DataRequests(_share, _message, _retries);
        _creations = new CreationRequests(_share, _message, _names, _data);
        _attributes = new AttributeRequests(_share, _message, _data);
        _xattrs = new XattrRequests(_share, _message);
        _listings = new ListingRequests(_share, _message, limits.Listings);
        ChecksClose = kind == ShareKind.Writable && HostMounts.MayFailAtClose(path);
    }

    /// <inheritdoc cref="DataRequests.ChecksClose"/>
    public bool ChecksClose
    {
        get => _data.ChecksClose;
        set => _data.ChecksClose = value;
    }

    /// <inheritdoc cref="DataRequests.HasLostWrites"/>
    public bool HasLostWrites => _data.HasLostWrites;

    /// <summary>Binds each thread before its first request.</summary>
    public Landlock? Landlock { get; set; }

    /// <summary>The shared folder, for use before the first request.</summary>
    public (int Descriptor, ShareKind Kind) Folder => (_share.Nodes.Root.Descriptor, _share.Kind);

    public int NodeCount => _share.Nodes.Count;

    // The overlay on a root would ask for an attribute of every file that it looks up. Only a named user, who is shown
    // the host's own owners, needs a file's capabilities enough to pay for that.
    private bool HasXattrs => _share.Kind != ShareKind.Root || _share.Metadata.CallerAs is null;

    /// <summary>Shows the caller's files as this owner's. Call it before the guest mounts the share.</summary>
    public void ShowCallerAs(Owner owner)
    {
        lock (_lock)
        {
            _share.Metadata.CallerAs = owner;
        }
    }

    public uint Serve(DescriptorChain chain)
    {
        Landlock?.BindThisThread();
        int result;
        ulong unique;
        FileCall? sync = null;
        lock (_lock)
        {
            if (!_message.TryBegin(chain))
            {
                return 0;
            }
            result = Dispatch(ref sync);
            if (result == -EACCES && _share.Kind == ShareKind.Writable && _message.TryBegin(chain))
            {
                result = DispatchWithLoans(out sync);
            }
            _retries.Note(result);
            _share.Descriptors.Trim();
            if (sync is null || result < 0)
            {
                return _message.Header.Opcode is Opcode.Forget or Opcode.BatchForget ? 0 : _message.Finish(result);
            }
            unique = _message.Header.Unique;
        }

        int error = (int)FileCalls.Call(sync.Value, result);
        if (sync != FileCall.Close)
        {
            FileCalls.Close(result);
        }
        return FuseMessage.Seal(chain, unique, error);
    }

    public void Dispose()
    {
        _listings.Clear();
        _share.Dispose();
    }

    // Opening for writing is refused where its flags are read.
    private static bool Changes(Opcode opcode) => opcode
        is Opcode.Setattr or Opcode.Symlink or Opcode.Mknod or Opcode.Mkdir or Opcode.Unlink or Opcode.Rmdir
        or Opcode.Rename or Opcode.Rename2 or Opcode.Link or Opcode.Write or Opcode.Setxattr or Opcode.Removexattr
        or Opcode.Create or Opcode.Tmpfile or Opcode.Fallocate or Opcode.CopyFileRange;

    private static bool IsAllowedAroundOneFile(Opcode opcode) =>
        opcode is Opcode.Lookup or Opcode.Getattr or Opcode.Statfs or Opcode.Syncfs;

    private int DispatchWithLoans(out FileCall? sync)
    {
        sync = null;
        _share.Loans.AreOffered = true;
        int result = Dispatch(ref sync);
        _share.Loans.AreOffered = false;

        // A file with no name leaves its folder as it was.
        Opcode opcode = _message.Header.Opcode;
        _share.Loans.Repay(kept: 0, filesChanged: result == 0 && Changes(opcode) && opcode != Opcode.Tmpfile);
        return result;
    }

    /// <summary>
    /// Returns zero or the negated error number, or else a descriptor on which to make the call
    /// <paramref name="sync"/>.
    /// </summary>
    private int Dispatch(ref FileCall? sync)
    {
        Opcode opcode = _message.Header.Opcode;
        switch (opcode)
        {
            case Opcode.Init:
                return Init();
            case Opcode.Destroy:
                return ForgetAll();
            case Opcode.BatchForget:
                return ForgetMany();

            // Told once that there is no such request, the guest does without it for good.
            case Opcode.Open or Opcode.Opendir when _share.Kind == ShareKind.Root:
            case Opcode.Getxattr or Opcode.Listxattr when !HasXattrs:
            case Opcode.Flush when !ChecksClose:
                return -ENOSYS;
            case var _ when Changes(opcode) && _share.Kind != ShareKind.Writable:
                return -EROFS;

            // It would wait for all that anybody has written to the host's file system.
            case Opcode.Syncfs when !_wasChanged:
                return 0;
        }

        _wasChanged |= Changes(opcode);
        if (_share.Nodes.Find(_message.Header.Nodeid) is not { } node)
        {
            return -ESTALE;
        }
        if (_share.IsOneFile && node.IsFolder && !IsAllowedAroundOneFile(opcode))
        {
            return -EPERM;
        }

        // A change through a descriptor could not be repeated, and that descriptor has chosen the name already.
        if (node is { IsNameInDoubt: true, Opens: 0 } && Changes(opcode) && !_retries.HasChecked(node))
        {
            return _retries.Doubt(node);
        }
        if (opcode == Opcode.Flush)
        {
            return _data.PrepareClose(node, out sync);
        }
        if (opcode is Opcode.Fsync or Opcode.Fsyncdir or Opcode.Syncfs)
        {
            int file = _data.PrepareSync(node, out FileCall call);
            sync = call;
            return file;
        }
        return Dispatch(opcode, node);
    }

    private int Dispatch(Opcode opcode, Node node) => opcode switch
    {
        Opcode.Lookup => _names.Lookup(node),
        Opcode.Forget => Forget(node),
        Opcode.Mkdir => _creations.MakeFolder(node),
        Opcode.Mknod => _creations.MakeNode(node),
        Opcode.Symlink => _creations.MakeSymbolicLink(node),
        Opcode.Create or Opcode.Tmpfile => _creations.Create(node, named: opcode == Opcode.Create),
        Opcode.Link => _names.Link(node),
        Opcode.Unlink or Opcode.Rmdir => _names.Remove(node, isFolder: opcode == Opcode.Rmdir),
        Opcode.Rename or Opcode.Rename2 => _names.Rename(node, hasFlags: opcode == Opcode.Rename2),
        Opcode.Open => _data.Open(node),
        Opcode.Opendir => _data.Open(node, _listings.NextHandle()),
        Opcode.Release or Opcode.Releasedir => Release(node),
        Opcode.Read => _data.Read(node),
        Opcode.Write => _data.Write(node),
        Opcode.Fallocate => _data.Allocate(node),
        Opcode.Lseek => _data.FindHoleOrData(node),
        Opcode.CopyFileRange => _data.Copy(node),
        Opcode.Readdir or Opcode.Readdirplus => _listings.Read(node, withAttributes: opcode == Opcode.Readdirplus),
        Opcode.Getattr => _attributes.Get(node),
        Opcode.Setattr => _attributes.Set(node),
        Opcode.Readlink => _attributes.ReadLink(node),
        Opcode.Statfs => _attributes.DescribeVolume(node),
        Opcode.Getxattr => _xattrs.Get(node),
        Opcode.Listxattr => _xattrs.List(node),
        Opcode.Setxattr => _xattrs.Set(node),
        Opcode.Removexattr => _xattrs.Remove(node),
        _ => -ENOSYS,
    };

    private int Init()
    {
        if (!_message.TryTake(out InitIn request) || request.Major != FuseSpec.KernelVersion)
        {
            return -EPROTO;
        }
        ForgetAll();
        InitFlags caching = _share.Kind == ShareKind.Root ? InitFlags.CacheSymlinks : InitFlags.AutoInvalData;
        return _message.Put(new InitOut(
            FuseSpec.KernelVersion,
            Math.Min(request.Minor, FuseSpec.KernelMinorVersion),
            request.MaxReadahead,
            request.Flags & (CommonFeatures | caching),
            BackgroundRequests,
            CongestionThreshold: BackgroundRequests * 3 / 4,
            ShareLimits.MaxTransferBytes,
            TimeGran: 1,
            MaxPages: ShareLimits.MaxTransferBytes / Mapping.PageSize));
    }

    private int Release(Node node)
    {
        if (node.IsFolder && _message.TryTake(out ulong handle))
        {
            _listings.End(handle);
        }
        _share.Descriptors.Release(node);
        return 0;
    }

    private int Forget(Node node)
    {
        _share.Nodes.Forget(node, _message.TryTake(out ulong lookups) ? lookups : 0);
        return 0;
    }

    private int ForgetMany()
    {
        uint count = _message.TryTake(out BatchForgetIn batch) ? Math.Min(batch.Count, ushort.MaxValue) : 0;
        while (count-- > 0 && _message.TryTake(out ForgetOne one))
        {
            if (_share.Nodes.Find(one.Nodeid) is { } node)
            {
                _share.Nodes.Forget(node, one.Nlookup);
            }
        }
        return 0;
    }

    private int ForgetAll()
    {
        _listings.Clear();
        _share.Nodes.Clear();
        return 0;
    }
}
