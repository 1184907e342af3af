using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;
using CsCheck;
using MiniVmm.Agent.Modules;
using MiniVmm.Devices.FileSystem;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Agent;

public sealed class ModuleServerTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly ModuleServer _server;

    public ModuleServerTests()
    {
        _folder.Write("index/modules.dep", "kernel/net/veth.ko.xz: kernel/updates/own.ko\nkernel/updates/own.ko:\nminivmm_blk.ko:\n");
        _folder.Write("modules/kernel/net/veth.ko.xz", "installed");
        _folder.Write("modules/updates/own.ko", "beside kernel/");
        _folder.Write("modules/kernel/net/signing_key.pem", "not a module");
        _server = new ModuleServer(new ModuleSource(_folder["modules"], _folder["index"]));
    }

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("net/veth.ko.xz", "installed")]
    [InlineData("updates/own.ko", "beside kernel/")]
    public void A_listed_module_is_read(string path, string contents) =>
        Assert.Equal(contents[2..], Encoding.UTF8.GetString(Ask(Opcode.Read, Find(path), Bytes(new ReadIn { Offset = 2, Size = 4096 })).Body));

    [Theory]
    [InlineData("signing_key.pem")]
    [InlineData("..")]
    [InlineData("../updates/own.ko")]
    [InlineData("/etc/passwd")]
    public void Nothing_else_is_found(string name) => Assert.Equal(ENOENT, Ask(Opcode.Lookup, Find("net"), Encoding.UTF8.GetBytes(name + '\0')).Error);

    [Fact]
    public void No_file_is_read_until_the_guest_looks_for_one()
    {
        Directory.Delete(_folder["index"], recursive: true);

        Assert.Equal((0, EIO), (Ask(Opcode.Init, 0, Bytes(default(InitIn))).Error, Ask(Opcode.Getattr, FuseSpec.RootId, []).Error));
    }

    [Fact]
    public void Any_request_gets_a_bounded_reply_or_is_a_breach() =>
        Gen.Select(Gen.UInt[0, 52], Gen.OneOf(Gen.ULong[0, 9], Gen.ULong), Gen.OneOf(Gen.Const((byte)0), Gen.Const((byte)0), Gen.Byte).Array[36, 44]).Check(
            100_000,
            request =>
            {
                var (opcode, node, body) = request;
                byte[] reply = [];
                Assert.True(Record.Exception(() => reply = _server.Answer(Request((Opcode)opcode, node, body))) is null or InvalidDataException);
                Assert.InRange(reply.Length, 0, ModuleServer.MaxRead + Unsafe.SizeOf<OutHeader>());
            });

    private static byte[] Bytes<T>(T value)
        where T : struct => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in value)).ToArray();

    private static byte[] Request(Opcode opcode, ulong node, byte[] body) => [.. Bytes(new InHeader { Opcode = opcode, Nodeid = node }), .. body];

    private (int Error, byte[] Body) Ask(Opcode opcode, ulong node, byte[] body)
    {
        byte[] reply = _server.Answer(Request(opcode, node, body));
        return (-MemoryMarshal.Read<OutHeader>(reply).Error, reply[Unsafe.SizeOf<OutHeader>()..]);
    }

    private ulong Find(string path) => path.Split('/')
        .Aggregate(FuseSpec.RootId, (folder, name) => MemoryMarshal.Read<EntryOut>(Ask(Opcode.Lookup, folder, Encoding.UTF8.GetBytes(name + '\0')).Body).Nodeid);
}
