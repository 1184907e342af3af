using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.NineP;

/// <summary>One mount of a share: the current request, what the guest knows, and the way to the file server.</summary>
internal sealed class Session
{
    public Session(IFileServer server, int limit)
    {
        Fuse = new FuseClient(server, room: ShareLimits.MaxXattrBytes + Mapping.PageSize);
        Files = new KnownFiles(Fuse);
        Entries = new EntryTable(Fuse, Files, limit);
        Fids = new FidTable(Message, Entries, limit);
    }

    public NinePMessage Message { get; } = new();

    public FuseClient Fuse { get; }

    public KnownFiles Files { get; }

    public EntryTable Entries { get; }

    public FidTable Fids { get; }

    /// <summary>Begins a request to the file server about the fid's file, in the name of its user.</summary>
    public FuseClient Ask(Opcode opcode, Fid fid, uint gid = 0) => Fuse.Begin(opcode, fid.Node, new Owner(fid.Uid, gid));
}
