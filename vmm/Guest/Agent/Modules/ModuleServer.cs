using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent.Modules;

/// <summary>Answers the FUSE requests that the guest's init passes on. It touches no file until the guest looks for a module.</summary>
/// <param name="source">Null shows an empty folder.</param>
internal sealed class ModuleServer(ModuleSource? source)
{
    /// <summary>What Linux asks for at most, unless it is offered more.</summary>
    public const int MaxRead = 128 * 1024;

    private const uint MinorVersion = 23, MinorWithoutOpendir = 29;
    private const ulong ForGood = uint.MaxValue;
    private const uint FolderMode = 0b0100_000_111_101_101;
    private const uint FileMode = 0b1000_000_110_100_100;

    private readonly Lazy<ModuleTree> _tree = new(() => new ModuleTree(source));
    private bool _opensFoldersAlone;

    /// <returns>Empty for a request that takes no reply.</returns>
    /// <exception cref="InvalidDataException">The request is cut short.</exception>
    public byte[] Answer(ReadOnlySpan<byte> request)
    {
        InHeader header = Parse<InHeader>(request);
        if (header.Opcode is Opcode.Forget or Opcode.BatchForget)
        {
            return [];
        }

        Reply reply;
        try
        {
            reply = Dispatch(header, request[Unsafe.SizeOf<InHeader>()..]);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            reply = Reply.Failure(EIO);
        }

        return [.. Bytes(new OutHeader((uint)(Unsafe.SizeOf<OutHeader>() + reply.Body.Length), -reply.Error, header.Unique)), .. reply.Body];
    }

    private static T Parse<T>(ReadOnlySpan<byte> bytes)
        where T : struct =>
        MemoryMarshal.TryRead(bytes, out T value) ? value : throw new InvalidDataException("it sent a request for modules that is cut short");

    private static byte[] Bytes<T>(T value)
        where T : struct => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();

    private static Attr AttributesOf(ModuleNode node)
    {
        long size = node.HostPath is null ? 0 : new FileInfo(node.HostPath).Length;
        return new Attr { Ino = node.Number, Size = size, Blocks = (ulong)(size + 511) / 512, Mode = node.HostPath is null ? FolderMode : FileMode, Nlink = 1 };
    }

    private static EntryOut EntryOf(ModuleNode node) => new() { Nodeid = node.Number, EntryValid = ForGood, AttrValid = ForGood, Attr = AttributesOf(node) };

    private static byte[] ReadFile(string path, ReadIn read)
    {
        using SafeFileHandle file = File.OpenHandle(path, share: FileShare.ReadWrite | FileShare.Delete);
        byte[] data = new byte[read.Size];
        return data[..RandomAccess.Read(file, data, read.Offset)];
    }

    private static byte[] ListFolder(ModuleNode folder, ReadIn read)
    {
        var listing = new List<byte>();
        for (long index = read.Offset; index < folder.Children.Count; index++)
        {
            (string name, ModuleNode child) = folder.Children.GetAt((int)index);
            if (name == ModuleTree.IndexFolder)
            {
                continue;
            }

            EntryOut entry = EntryOf(child);
            byte[] text = Encoding.UTF8.GetBytes(name);
            var place = new Dirent(child.Number, index + 1, (uint)text.Length, Type: entry.Attr.Mode >> 12);
            byte[] record = [.. Bytes(entry), .. Bytes(place), .. text, .. new byte[-text.Length & 7]];
            if (listing.Count + record.Length > read.Size)
            {
                break;
            }

            listing.AddRange(record);
        }

        return [.. listing];
    }

    private static Reply Read(ModuleNode node, ReadIn read) =>
        read.Size > MaxRead || read.Offset < 0 ? Reply.Failure(EINVAL) : new(node.HostPath is null ? ListFolder(node, read) : ReadFile(node.HostPath, read));

    private static Reply AboutNode(Opcode operation, ModuleNode node, ReadOnlySpan<byte> body) => operation switch
    {
        Opcode.Getattr => new(Bytes(new AttrOut { AttrValid = ForGood, Attr = AttributesOf(node) })),
        Opcode.Lookup => node.Children.TryGetValue(Encoding.UTF8.GetString(body.TrimEnd((byte)0)), out ModuleNode? child)
            ? new(Bytes(EntryOf(child)))
            : Reply.Failure(ENOENT),
        _ => Read(node, Parse<ReadIn>(body)),
    };

    private Reply Greet(InitIn offer)
    {
        _opensFoldersAlone = offer.Minor >= MinorWithoutOpendir;
        return new(Bytes(new InitOut { Major = FuseSpec.KernelVersion, Minor = MinorVersion, MaxReadahead = MaxRead, Flags = InitFlags.DoReaddirplus }));
    }

    private Reply Dispatch(InHeader header, ReadOnlySpan<byte> body) => header.Opcode switch
    {
        Opcode.Init => Greet(Parse<InitIn>(body)),

        // Each request crosses the channel, and this answer means that Linux need not ask again.
        Opcode.Open => Reply.Failure(ENOSYS),
        Opcode.Opendir => _opensFoldersAlone ? Reply.Failure(ENOSYS) : new(Bytes(default(OpenOut))),
        Opcode.Release or Opcode.Releasedir => new([]),
        Opcode.Statfs => new(Bytes(new Kstatfs { Namelen = byte.MaxValue })),
        not (Opcode.Lookup or Opcode.Getattr or Opcode.Read or Opcode.Readdirplus) => Reply.Failure(ENOSYS),
        _ when _tree.Value.Find(header.Nodeid) is { } node => AboutNode(header.Opcode, node, body),
        _ => Reply.Failure(ESTALE),
    };

    private readonly record struct Reply(byte[] Body, int Error = 0)
    {
        public static Reply Failure(int error) => new([], error);
    }
}
