using System.Runtime.CompilerServices;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.NineP;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;
using static MiniVmm.UnitTests.FileSystem.NinePGuest;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

public sealed class NinePTests : IFileServer
{
    private readonly FakeShare _share = new();
    private readonly List<Opcode> _asked = new(1000);
    private readonly NinePGuest _guest;

    public NinePTests()
    {
        _share.Through = this;
        _guest = new NinePGuest(_share);
    }

    [Fact]
    public void Messages_have_the_sizes_that_the_protocol_gives_them() => Assert.Equal(
        [7, 13, 12, 56, 153, 60, 24, 23],
        (int[])
        [
            Unsafe.SizeOf<MessageHeader>(), Unsafe.SizeOf<Qid>(), Unsafe.SizeOf<Extent>(), Unsafe.SizeOf<Setattr>(),
            Unsafe.SizeOf<GetattrReply>(), Unsafe.SizeOf<StatfsReply>(), Unsafe.SizeOf<ListedEntry>(), Unsafe.SizeOf<GetlockReply>(),
        ]);

    [Fact]
    public void Reading_a_file_asks_the_host_four_times()
    {
        _share.Shell("printf text >f");
        _asked.Clear();
        var name = _guest.Walk(Root, "f");
        Assert.Equal(4, _guest.Status(name).Size);
        var file = _guest.Open(name);
        Assert.Equal("text", _guest.Read(file));
        _guest.Clunk(file);
        _guest.Clunk(name);

        Assert.Equal([Opcode.Lookup, Opcode.Open, Opcode.Read, Opcode.Release], _asked);
    }

    [Fact]
    public void A_name_in_use_opens_what_the_host_has_put_there_and_an_open_file_stays()
    {
        _share.Shell("mkdir d; printf old >d/f");
        var name = _guest.Walk(Root, "d", "f");
        var old = _guest.Open(name);
        _share.Shell("rm -r d; mkdir d; printf newer >d/f");

        Assert.Equal(("newer", "old"), (_guest.Read(_guest.Open(name)), _guest.Read(old)));
        Assert.Equal(5, _guest.Status(name).Size);
    }

    [Fact]
    public void A_fid_follows_its_rename_and_never_reaches_what_takes_its_old_name()
    {
        _share.Shell("mkdir d; printf moved >f; printf gone >g");
        var moved = _guest.Walk(Root, "f");
        var gone = _guest.Walk(Root, "g");
        _guest.Do(new NinePRequest(MessageType.Renameat, Root).Named("f").With(_guest.Walk(Root, "d")).Named("there"));
        _guest.Do(new NinePRequest(MessageType.Unlinkat, Root).Named("g").With(0));
        _share.Shell("printf other | tee f >g; printf saved >new; mv new d/there");

        Assert.Equal("saved", _guest.Read(_guest.Open(moved)));
        Assert.Equal(ESTALE, _guest.Ask(new NinePRequest(MessageType.Lopen, gone).With(0)).Error);
    }

    [Fact]
    public void Appends_go_to_the_hosts_end_and_a_mapped_page_to_its_place()
    {
        _share.Shell("printf one >f");
        var file = _guest.Open(_guest.Walk(Root, "f"), O_RDWR | O_APPEND);
        _share.Shell("printf two >>f");
        _guest.Write(file, offset: 3, "three");
        Assert.Equal("onetwothree", _guest.Read(file));
        _guest.Write(file, offset: 0, "ONE");

        Assert.Equal("ONEtwothree", _share.Shell("cat f"));
    }

    [Fact]
    public void Only_one_writer_of_a_file_at_a_time_goes_past_the_guests_cache()
    {
        _share.Shell("touch f");
        var name = _guest.Walk(Root, "f");
        var first = _guest.Open(name, O_RDWR, out var direct);
        _guest.Open(name, O_RDWR, out var cached);
        _guest.Open(name, O_RDONLY, out var reader);
        _guest.Clunk(first);
        _guest.Open(name, O_RDWR, out var next);

        Assert.Equal((0u, 1u, 0u, 0u), (direct.Version, cached.Version, reader.Version, next.Version));
    }

    [Fact]
    public void What_a_user_makes_is_that_users()
    {
        var top = _guest.NewFid();
        _guest.Do(NinePRequest.Attach(top, uid: 1234));
        _guest.Do(new NinePRequest(MessageType.Mknod, top).Named("null").With(new Mknod(FakeShare.Octal("20640"), 1, 3, Gid: 56)));
        var made = _guest.Status(_guest.Walk(Root, "null"));

        Assert.Equal((FakeShare.Octal("20640"), 1234u, 56u, 0x103ul), (made.Mode, made.Uid, made.Gid, made.Rdev));
        Assert.Equal("regular empty file\n", _share.Shell("stat -c %F null"));
    }

    [Theory]
    [InlineData("..")]
    [InlineData("../outside")]
    [InlineData("f\0g")]
    [InlineData("")]
    public void A_name_that_is_not_one_entry_is_refused(string name) =>
        Assert.Equal(EINVAL, _guest.Ask(NinePRequest.Walk(Root, _guest.NewFid(), name)).Error);

    [Fact]
    public void Requests_allocate_nothing_once_the_tables_have_grown()
    {
        var counted = new CountingServer(_guest.Server);
        _share.Through = counted;
        for (var round = 0; round < 200; round++)
        {
            if (round == 100)
            {
                counted.Allocated = 0;
            }
            _asked.Clear();
            var file = _guest.Walk(Root);
            _guest.Do(new NinePRequest(MessageType.Lcreate, file).Named("f").With(new Lcreate(O_RDWR, 0b110_000_000, 0)));
            _guest.Write(file, 0, "data");
            Assert.Equal("data", _guest.Read(file));
            var folder = _guest.Open(Root);
            _guest.Do(new NinePRequest(MessageType.Readdir, folder).With(new Extent(0, 4096)));
            _guest.Do(new NinePRequest(MessageType.Unlinkat, Root).Named("f").With(0));
            _guest.Clunk(file);
            _guest.Clunk(folder);
        }

        Assert.Equal(0, counted.Allocated);
    }

    uint IFileServer.Serve(DescriptorChain chain)
    {
        _asked.Add(FuseMessage.OpcodeOf(chain));
        return _share.Server.Serve(chain);
    }

    public void Dispose() => _share.Dispose();

    private sealed class CountingServer(IFileServer server) : IFileServer
    {
        public long Allocated { get; set; }

        public uint Serve(DescriptorChain chain)
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            var written = server.Serve(chain);
            Allocated += GC.GetAllocatedBytesForCurrentThread() - before;
            return written;
        }

        public void Dispose()
        {
        }
    }
}
