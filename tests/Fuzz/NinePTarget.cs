using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.NineP;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Fuzz;

/// <summary>The same as <see cref="ShareTarget"/>, in 9p.</summary>
internal sealed class NinePTarget : ShareTarget
{
    private const int MostFids = 8;
    private const uint Top = 0, Folder = 1, OpenFile = 2, Name = 3, Other = 4;

    public override IEnumerable<byte[]> Seeds =>
    [
        [
            .. Request(MessageType.Version, 8192, Text("9P2000.L")),
            .. Request(MessageType.Attach, Top, BytesOf(-1), Text(""), Text(""), BytesOf(0)),
            .. Walk(Top, Other, "out", "secret"),
            .. Request(MessageType.Mkdir, Top, Text("d"), BytesOf(new Mkdir(0b111_000_000, 0))),
            .. Walk(Top, Folder, "d"),
            .. Walk(Folder, OpenFile),
            .. Request(MessageType.Lcreate, OpenFile, Text("f"), BytesOf(new Lcreate(2, 0b110_000_000, 0))),
            .. Request(MessageType.Write, OpenFile, BytesOf(new Extent(0, 4)), [.. "data"u8]),
            .. Request(MessageType.Read, OpenFile, BytesOf(new Extent(0, 64))),
            .. Walk(Top, Name, "d", "f"),
            .. Request(MessageType.Getattr, Name, BytesOf(NinePSpec.BasicAttributes)),
            .. Request(MessageType.Setattr, Name, BytesOf(new Setattr { Valid = ChangedFields.Mode | ChangedFields.Size, Mode = 0b111_000_000 })),
            .. Walk(Name, Other),
            .. Request(MessageType.Xattrcreate, Other, Text("user.k"), BytesOf(new Xattrcreate(1, 0))),
            .. Request(MessageType.Write, Other, BytesOf(new Extent(0, 1)), [1]),
            .. Request(MessageType.Clunk, Other),
            .. Request(MessageType.Xattrwalk, Name, BytesOf(Other), Text("user.k")),
            .. Request(MessageType.Read, Other, BytesOf(new Extent(0, 64))),
            .. Request(MessageType.Link, Top, BytesOf(Name), Text("g")),
            .. Request(MessageType.Symlink, Folder, Text("l"), Text("../../outside/secret"), BytesOf(0)),
            .. Request(MessageType.Mknod, Folder, Text("p"), BytesOf(new Mknod { Mode = (uint)FileType.Pipe })),
            .. Request(MessageType.Renameat, Top, Text("d"), BytesOf(Top), Text("e")),
            .. Request(MessageType.Unlinkat, Folder, Text("f"), BytesOf(0)),
            .. Request(MessageType.Lopen, Folder, BytesOf(0)),
            .. Request(MessageType.Readdir, Folder, BytesOf(new Extent(0, 4096))),
            .. Request(MessageType.Clunk, OpenFile),
        ],
    ];

    protected override IFileServer InFrontOf(FileServer server) => new NinePServer(server, MostFids);

    private static byte[] Text(string text) => [.. BytesOf((ushort)text.Length), .. Encoding.ASCII.GetBytes(text)];

    private static byte[] Walk(uint from, uint to, params string[] names) =>
        Request(MessageType.Walk, from, [BytesOf(to), BytesOf((ushort)names.Length), .. names.Select(Text)]);

    private static byte[] Request(MessageType type, uint first, params byte[][] rest)
    {
        byte[] body = [.. BytesOf(first), .. rest.SelectMany(field => field)];
        int length = NinePMessage.HeaderBytes + body.Length;
        return [.. BytesOf((ushort)length), .. BytesOf(new MessageHeader((uint)length, type, Tag: 0)), .. body];
    }
}
