using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Fuzz;

/// <summary>What a guest asks of a shared folder: requests, each after two bytes of its length. Nothing beside the folder may be read or changed.</summary>
internal unsafe class ShareTarget : IFuzzTarget
{
    private const int MemoryBytes = 1 << 17, ReplyBytes = 8192;
    private const UnixFileMode OwnersRights = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    private static readonly ShareLimits Tight = new() { Nodes = 12, OpenNodes = 4, IdleDescriptors = 1, GuestOnlyFiles = 2 };
    private static readonly Mapping Memory = Mapping.Guarded(MemoryBytes);
    private static readonly DescriptorChain Chain = new();

    // The numbers are given out in order: the link is 2, the folder 3 and the file 4.
    public virtual IEnumerable<byte[]> Seeds =>
    [
        [
            .. Request(Opcode.Init, 0, new InitIn(7, 38, 0, 0)),
            .. Request(Opcode.Lookup, 1, "out"),
            .. Request(Opcode.Lookup, 2, "secret"),
            .. Request(Opcode.Mkdir, 1, new MkdirIn(0b111_000_000, 0), "d"),
            .. Request(Opcode.Create, 3, new CreateIn(2, 0b110_000_000, 0, 0), "f"),
            .. Request(Opcode.Write, 4, new WriteIn { Size = 4 }, "data"),
            .. Request(Opcode.Read, 4, new ReadIn { Size = 64 }),
            .. Request(Opcode.Setattr, 4, new SetattrIn { Valid = SetattrFields.Mode | SetattrFields.Size, Mode = 0b111_000_000 }),
            .. Request(Opcode.Setxattr, 4, new SetxattrIn(1, 0), "user.k\0v"),
            .. Request(Opcode.Link, 1, 4ul, "g"),
            .. Request(Opcode.Symlink, 3, "l\0../../outside/secret"),
            .. Request(Opcode.Mknod, 3, new MknodIn { Mode = (uint)FileType.Pipe }, "p"),
            .. Request(Opcode.Rename2, 1, new Rename2In(1, FileCalls.RenameExchange, 0), "d\0out"),
            .. Request(Opcode.Readdirplus, 3, new ReadIn { Size = 4096 }),
            .. Request(Opcode.Unlink, 3, "f"),
            .. Request(Opcode.Release, 4, 0ul),
            .. Request(Opcode.Forget, 3, 1ul),
        ],
    ];

    private static ReadOnlySpan<byte> Secret => "what no guest may read"u8;

    public void Run(byte[] input)
    {
        DirectoryInfo top = Directory.CreateTempSubdirectory("minivmm-fuzz-");
        (DirectoryInfo share, DirectoryInfo outside) = (top.CreateSubdirectory("share"), top.CreateSubdirectory("outside"));
        string secret = Path.Join(outside.FullName, "secret");
        File.WriteAllBytes(secret, Secret);
        File.CreateSymbolicLink(Path.Join(share.FullName, "out"), "../outside");
        string Survey() => $"{top.GetFileSystemInfos().Length} {outside.GetFileSystemInfos().Length} {File.GetUnixFileMode(secret)} {File.GetLastWriteTimeUtc(secret):O} {File.ReadAllText(secret)}";
        string before = Survey();

        using (var server = new FileServer(share.FullName, ShareKind.Writable, Tight))
        {
            IFileServer front = InFrontOf(server);
            for (ReadOnlySpan<byte> rest = input; rest.Length > sizeof(ushort);)
            {
                int length = Math.Min(MemoryMarshal.Read<ushort>(rest), rest.Length - sizeof(ushort));
                Serve(front, rest.Slice(sizeof(ushort), length));
                rest = rest[(sizeof(ushort) + length)..];
            }
            FindingException.ThrowUnless(server.NodeCount <= Tight.Nodes, "The table of nodes outgrew its limit.");
        }

        FindingException.ThrowUnless(Survey() == before, "Something outside the share changed.");
        Inspect(share);
        top.Delete(recursive: true);
    }

    protected static byte[] BytesOf<T>(T value)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();

    /// <summary>What the requests are given to.</summary>
    protected virtual IFileServer InFrontOf(FileServer server) => server;

    private static void Serve(IFileServer server, ReadOnlySpan<byte> request)
    {
        // The fuzzer would soon fill the disk, which a guest is free to do.
        if (request.Length >= sizeof(InHeader) && MemoryMarshal.Read<InHeader>(request).Opcode is Opcode.Fallocate or Opcode.Syncfs)
        {
            return;
        }
        byte* reply = Memory.Start + MemoryBytes - ReplyBytes;
        request.CopyTo(Memory.Slice(0, request.Length));
        Chain.Begin(head: 0);
        Chain.TryAppend(Memory.Start, (uint)request.Length, writable: false);
        Chain.TryAppend(reply, ReplyBytes, writable: true);
        uint written = server.Serve(Chain);

        // In both protocols a reply begins with its length.
        FindingException.ThrowUnless(written == 0 || (written <= ReplyBytes && *(uint*)reply == written), "A reply has the wrong length.");
        FindingException.ThrowUnless(new ReadOnlySpan<byte>(reply, (int)written).IndexOf(Secret) < 0, "The secret was read.");
    }

    /// <summary>Looks at all that the guest made, and removes it. The runtime's own calls could not name what is not UTF-8.</summary>
    private static void Inspect(DirectoryInfo share)
    {
        using Descriptor folder = Descriptor.TryOpen(share.FullName, Tmds.Linux.LibC.O_PATH)!;
        Empty(folder.Number);
    }

    private static void Empty(int folder)
    {
        FileCalls.SetMode(folder, (uint)OwnersRights);
        var listing = new Listing();
        listing.Start(nodeId: 1, FileCalls.Reopen(folder, 0));
        for (; listing.Peek(out HostDirent entry, out ReadOnlySpan<byte> text) > 0; listing.Pass(entry))
        {
            if (EntryName.TryCreate(text, out EntryName name) && FileCalls.Status(folder, name, out FileStatus status) == 0)
            {
                bool isFolder = status.Type == FileType.Folder;
                FindingException.ThrowUnless(!status.Identity.IsDevice && (isFolder || (status.Mode & Modes.SetId) == 0), "A device or a set-id file was made.");
                if (isFolder)
                {
                    using var inner = new Descriptor(FileCalls.Locate(folder, name));
                    Empty(inner.Number);
                }
                FileCalls.Remove(folder, name, isFolder);
            }
        }
        listing.Close();
    }

    private static byte[] Request(Opcode opcode, ulong node, string text) => Frame(opcode, node, Encoding.ASCII.GetBytes(text + '\0'));

    private static byte[] Request<T>(Opcode opcode, ulong node, T arguments, string text = "")
        where T : unmanaged => Frame(opcode, node, [.. BytesOf(arguments), .. Encoding.ASCII.GetBytes(text + '\0')]);

    private static byte[] Frame(Opcode opcode, ulong node, byte[] body) =>
        [.. BytesOf((ushort)(sizeof(InHeader) + body.Length)), .. BytesOf(new InHeader { Opcode = opcode, Nodeid = node }), .. body];
}
