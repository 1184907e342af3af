using System.Globalization;
using System.Runtime.CompilerServices;
using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>A real server on the folder <c>share</c>, beside a folder <c>outside</c> that holds a secret. The test is its guest.</summary>
internal sealed unsafe class FakeShare : IDisposable
{
    public const ulong Root = FuseSpec.RootId;
    public const string Secret = "what no guest may read";

    /// <summary>The value of <c>security.capability</c> for <c>cap_net_raw=ep</c>.</summary>
    public const string RawSockets = "\u0001\0\0\u0002\0 \0\0\0\0\0\0\0\0\0\0\0\0\0\0";

    private const int BufferBytes = 2 << 20;

    private readonly Mapping _memory = Mapping.Guarded(2 * BufferBytes);
    private readonly DescriptorChain _chain = new();

    public FakeShare(ShareKind kind = ShareKind.Writable, ShareLimits? limits = null, string? oneFile = null)
    {
        Directory.CreateDirectory(Path);
        Host.Write("outside/secret", Secret);
        var shared = oneFile is null ? Path : Host.Write($"share/{oneFile}", "text");
        Through = Server = new FileServer(shared, kind, limits ?? new ShareLimits());
    }

    public TemporaryFolder Host { get; } = new();

    public string Path => Host["share"];

    public FileServer Server { get; }

    /// <summary>Whether modes stop the server, even where the tests run as root.</summary>
    public bool AsOrdinaryUser { get; init; }

    /// <summary>What the requests are given to.</summary>
    public IFileServer Through { get; set; }

    /// <summary>This process's descriptors of anything in the test's folders.</summary>
    public int Descriptors => OpenFiles().Count(file => file.Path?.StartsWith(Host.Path, StringComparison.Ordinal) == true);

    public string this[string name] => Host[$"share/{name}"];

    public static uint Octal(string digits) => Convert.ToUInt32(digits, 8);

    public static IEnumerable<(int Number, string? Path)> OpenFiles() =>
        from link in Directory.GetFileSystemEntries("/proc/self/fd")
        select (int.Parse(System.IO.Path.GetFileName(link), CultureInfo.InvariantCulture), TargetOf(link));

    public string Shell(string script) => Host.Shell($"cd share; {script}");

    public FuseReply? Send(ReadOnlySpan<byte> request, int room) => FuseReply.Read(Exchange(request, room));

    /// <summary>The reply's room ends at a guard page, and the request comes in two pieces.</summary>
    public ReadOnlySpan<byte> Exchange(ReadOnlySpan<byte> request, int room)
    {
        byte* reply = _memory.Start + _memory.Length - room;
        request.CopyTo(_memory.Slice(0, BufferBytes));
        int cut = request.Length / 3;
        _chain.Begin(head: 0);
        _chain.TryAppend(_memory.Start, (uint)cut, writable: false);
        _chain.TryAppend(_memory.Start + cut, (uint)(request.Length - cut), writable: false);
        _chain.TryAppend(reply, (uint)room, writable: true);
        uint written = AsOrdinaryUser ? OrdinaryUser.Does(() => Through.Serve(_chain)) : Through.Serve(_chain);
        Assert.InRange(written, 0u, (uint)room);
        return new ReadOnlySpan<byte>(reply, (int)written);
    }

    public FuseReply Ask(FuseRequest request) => Send(request.Bytes, request.Room)!;

    public int ErrorOf(FuseRequest request) => Ask(request).Error;

    public void Do(FuseRequest request) => Assert.Equal(0, ErrorOf(request));

    /// <summary>The number of a path, looked up one name at a time.</summary>
    public ulong Find(string path) => path.Split('/').Aggregate(Root, (node, name) => Ask(new FuseRequest(Opcode.Lookup, node).Named(name)).As<EntryOut>().Nodeid);

    public ulong Create(string name, uint mode = 0b110_100_100) =>
        Ask(new FuseRequest(Opcode.Create).With(new CreateIn(O_RDWR | O_EXCL, mode, 0, 0)).Named(name)).As<EntryOut>().Nodeid;

    public FuseReply Open(ulong node, int flags = 0) => Ask(new FuseRequest(Opcode.Open, node).With(new OpenIn(flags, 0)));

    public void Release(ulong node) => Do(new FuseRequest(Opcode.Release, node));

    public ulong MakeFolder(ulong parent, string name, uint mode) =>
        Ask(new FuseRequest(Opcode.Mkdir, parent).With(new MkdirIn(mode, 0)).Named(name)).As<EntryOut>().Nodeid;

    public FuseReply GetXattr(ulong node, string name) =>
        Ask(new FuseRequest(Opcode.Getxattr, node).With(new XattrSize(99, 0)).Named(name));

    public int SetXattr(ulong node, string name, string value) =>
        ErrorOf(new FuseRequest(Opcode.Setxattr, node).With(new SetxattrIn((uint)value.Length, 0)).Named(name).Data(value));

    public void Forget(ulong node) => Assert.Null(Send(new FuseRequest(Opcode.Forget, node).With(ulong.MaxValue).Bytes, room: 0));

    public FuseReply Read(ulong node, int size = 4096) => Ask(new FuseRequest(Opcode.Read, node) { Room = size + 16 }.With(new ReadIn { Size = (uint)size }));

    public FuseReply Write(ulong node, string text, long offset = 0, int flags = 0) =>
        Ask(new FuseRequest(Opcode.Write, node).With(new WriteIn { Offset = offset, Size = (uint)text.Length, Flags = flags }).Data(text));

    public Attr Status(ulong node) => Ask(new FuseRequest(Opcode.Getattr, node)).As<AttrOut>().Attr;

    public FuseReply Set(ulong node, SetattrIn change) => Ask(new FuseRequest(Opcode.Setattr, node).With(change));

    public int Rename(ulong folder, string name, ulong newFolder, string newName, uint flags = 0) =>
        ErrorOf(new FuseRequest(Opcode.Rename2, folder).With(new Rename2In(newFolder, flags, 0)).Named(name).Named(newName));

    /// <summary>One page of a listing.</summary>
    public List<(string Name, long Next, ulong Node)> List(ulong folder, long offset, bool plus, ulong handle = 0)
    {
        var place = new ReadIn { Fh = handle, Offset = offset, Size = 4096 };
        var reply = Ask(new FuseRequest(plus ? Opcode.Readdirplus : Opcode.Readdir, folder).With(place));
        Assert.Equal(0, reply.Error);
        List<(string, long, ulong)> entries = [];
        for (var at = 0; at < reply.Body.Length;)
        {
            var node = plus ? reply.As<EntryOut>(at).Nodeid : 0;
            at += plus ? Unsafe.SizeOf<EntryOut>() : 0;
            var entry = reply.As<Dirent>(at);
            at += Unsafe.SizeOf<Dirent>();
            entries.Add((Encoding.Latin1.GetString(reply.Body, at, (int)entry.Namelen), entry.Off, node));
            at += ((int)entry.Namelen + 7) & ~7;
        }
        return entries;
    }

    public void Dispose()
    {
        Server.Dispose();
        var leaked = Descriptors;
        _memory.Dispose();
        // The runtime cannot remove a name that is not UTF-8, nor a very long path.
        Host.Shell("chmod -R u+rwX share; rm -rf share");
        Host.Dispose();
        Assert.Equal(0, leaked);
    }

    private static string? TargetOf(string descriptor)
    {
        try
        {
            return new FileInfo(descriptor).LinkTarget;
        }
        catch (IOException)
        {
            return null;
        }
    }
}
