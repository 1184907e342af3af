using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>What a guest that does not keep to the protocol gets, one trick at a time.</summary>
public sealed class FenceTests : IDisposable
{
    private const uint AnyMode = 0b111_111_111_111;

    private readonly FakeShare _share = new();

    [Theory]
    [InlineData("..")]
    [InlineData(".")]
    [InlineData("")]
    [InlineData("../outside")]
    [InlineData("out/secret")]
    [InlineData("out/")]
    public void A_name_is_one_step_down(string name)
    {
        _share.Shell("ln -s ../outside out; touch f");
        Assert.Equal(EINVAL, _share.ErrorOf(new FuseRequest(Opcode.Lookup).Named(name)));
        Assert.Equal(EINVAL, _share.ErrorOf(new FuseRequest(Opcode.Unlink).Named(name)));
        Assert.Equal(EINVAL, _share.Rename(Root, "f", Root, name));
    }

    [Fact]
    public void No_request_follows_a_symbolic_link()
    {
        _share.Shell("ln -s ../outside folder; ln -s ../outside/secret file; ln -s ../outside/new dangling");
        var before = _share.Shell("stat -c '%a %y %z %h' ../outside ../outside/secret");
        (var folder, var file) = (_share.Find("folder"), _share.Find("file"));

        Assert.Equal(ENOTDIR, _share.ErrorOf(new FuseRequest(Opcode.Lookup, folder).Named("secret")));
        Assert.Equal(ENOTDIR, _share.ErrorOf(new FuseRequest(Opcode.Readdir, folder).With(new ReadIn { Size = 4096 })));
        Assert.Equal((EPERM, EPERM, EPERM), (_share.Open(file).Error, _share.Read(file).Error, _share.Write(file, "x").Error));
        Assert.Equal(EOPNOTSUPP, _share.Set(file, new SetattrIn { Valid = SetattrFields.Mode }).Error);
        Assert.Equal(EPERM, _share.ErrorOf(new FuseRequest(Opcode.Setxattr, file).With(new SetxattrIn(0, 0)).Named("user.k")));
        Assert.Equal(ESTALE, _share.ErrorOf(new FuseRequest(Opcode.Create).With(new CreateIn(O_RDWR, AnyMode, 0, 0)).Named("dangling")));
        Assert.Equal(1, _share.Set(file, new SetattrIn { Valid = SetattrFields.Mtime, Mtime = 1 }).As<AttrOut>().Attr.Mtime);
        Assert.Equal(file, _share.Ask(new FuseRequest(Opcode.Link).With(file).Named("hard")).As<EntryOut>().Nodeid);
        Assert.Equal(before, _share.Shell("stat -c '%a %y %z %h' ../outside ../outside/secret"));
    }

    [Fact]
    public void A_folder_that_keeps_turning_into_a_link_never_leads_out()
    {
        using var share = new FakeShare(limits: new ShareLimits { IdleDescriptors = 0 });
        share.Shell("mkdir d; printf inside >d/secret; ln -s ../outside l");
        var file = share.Find("d/secret");
        using var folder = Descriptor.TryOpen(share.Path, O_PATH)!;
        void Swap()
        {
            Assert.True(EntryName.TryCreate("d\0"u8, out var first) & EntryName.TryCreate("l\0"u8, out var second));
            Assert.Equal(0, FileCalls.Rename(folder.Number, first, folder.Number, second, FileCalls.RenameExchange));
        }

        Swap();
        Assert.Equal(ESTALE, share.Read(file).Error);
        Swap();
        Assert.Equal("inside", share.Read(file).Text);

        var racer = new Thread(() => Enumerable.Range(0, 20_000).ToList().ForEach(_ => Swap()));
        racer.Start();
        while (racer.IsAlive)
        {
            var reply = share.Read(file);
            Assert.True(reply.Error == ESTALE || reply.Text == "inside");
        }
    }

    [Fact]
    public void A_forged_or_forgotten_number_finds_nothing()
    {
        _share.Shell("touch old new");
        var old = _share.Find("old");
        _share.Forget(old);
        var reused = _share.Find("new");
        _share.Forget(Root);
        _share.Release(Root);

        Assert.Equal((uint)old, (uint)reused);
        Assert.All([0ul, old, reused + 1, ulong.MaxValue], id => Assert.Equal(ESTALE, _share.ErrorOf(new FuseRequest(Opcode.Getattr, id))));
        Assert.Equal(reused, _share.Find("new"));
    }

    [Fact]
    public void No_device_and_no_set_id_file_can_be_made()
    {
        _share.Shell("touch tool kept; chmod 6755 tool kept");
        var tool = _share.Find("tool");
        Assert.All([FileType.CharacterDevice, FileType.BlockDevice], type =>
            _share.Do(new FuseRequest(Opcode.Mknod).With(new MknodIn { Mode = (uint)type | AnyMode, Rdev = 0x103 }).Named($"{type}")));
        Assert.Equal(EINVAL, _share.Rename(Root, "tool", Root, "whiteout", flags: 4));
        Assert.Equal(EPERM, _share.ErrorOf(new FuseRequest(Opcode.Link).With(tool).Named("again")));
        Assert.All(["security.selinux", "system.posix_acl_access", "trusted.k"], name =>
            Assert.Equal(EOPNOTSUPP, _share.ErrorOf(new FuseRequest(Opcode.Setxattr, tool).With(new SetxattrIn(0, 0)).Named(name))));

        _share.Create("created", AnyMode);
        _share.Set(_share.Create("changed"), new SetattrIn { Valid = SetattrFields.Mode, Mode = AnyMode });
        _share.Do(new FuseRequest(Opcode.Mknod).With(new MknodIn { Mode = (uint)FileType.Regular | AnyMode }).Named("node"));
        _share.Write(tool, "a program of the guest's");
        Assert.Equal("./kept\n", _share.Shell("find . -perm /6000 -o -type b -o -type c"));
    }

    [Fact]
    public void A_pipe_is_never_opened_on_the_host()
    {
        _share.Shell("mkfifo p");
        Assert.Equal((EPERM, EPERM), (_share.Open(_share.Find("p"), O_RDWR).Error, _share.Read(_share.Find("p")).Error));
    }

    [Fact]
    public void The_hosts_proc_is_closed_even_under_a_shared_root()
    {
        using var everything = new FileServer("/", ShareKind.ReadOnly, new ShareLimits());
        _share.Through = everything;
        var proc = _share.Find("proc");

        Assert.Equal(EACCES, _share.ErrorOf(new FuseRequest(Opcode.Lookup, proc).Named("version")));
        Assert.Equal(EACCES, _share.ErrorOf(new FuseRequest(Opcode.Readdir, proc).With(new ReadIn { Size = 4096 })));
        Assert.Contains("belongs to the host's kernel", Assert.Throws<MiniVmmException>(() => SharedFolder.Open("/proc", ShareKind.ReadOnly)).Message);
    }

    [Fact]
    public void Open_files_stop_at_their_limit_and_the_rest_take_no_descriptor()
    {
        using var share = new FakeShare(limits: new ShareLimits { OpenNodes = 11, IdleDescriptors = 4 });
        share.Shell("mkdir $(seq -f d%g 50); touch $(seq -f d%g/f 50)");
        var files = Enumerable.Range(1, 50).Select(number => share.Find($"d{number}/f")).ToList();

        Assert.Equal([.. Enumerable.Repeat(0, 10), .. Enumerable.Repeat(ENFILE, 40)], files.Select(file => share.Open(file).Error).ToList());
        Assert.Equal(ENFILE, share.ErrorOf(new FuseRequest(Opcode.Create).With(default(CreateIn)).Named("more")));
        Assert.Equal((15, false), (share.Descriptors, File.Exists(share["more"])));
        share.Release(files[0]);
        Assert.Equal(0, share.Open(files[^1]).Error);
    }

    [Fact]
    public void A_guest_that_forgets_nothing_loses_numbers_but_no_open_file()
    {
        using var share = new FakeShare(limits: new ShareLimits { Nodes = 10, GuestOnlyFiles = 2 });
        share.Shell("for n in $(seq 100); do printf $n >$n; done");
        var open = share.Create("open");
        var files = Enumerable.Range(1, 100).Select(number => share.Find($"{number}")).ToList();

        Assert.Equal((10, ESTALE, 0), (share.Server.NodeCount, share.Read(files[0]).Error, share.Read(open).Error));
        Assert.Equal("1", share.Read(share.Find("1")).Text);
        Assert.Equal([0, 0, ENOSPC], Enumerable.Range(1, 3).Select(number => share.Set(share.Find($"{number}"), new SetattrIn { Valid = SetattrFields.Uid, Uid = 4242 }).Error));
    }

    [Fact]
    public void A_deep_tree_has_a_floor_and_is_reached_with_few_descriptors()
    {
        using var share = new FakeShare(limits: new ShareLimits { IdleDescriptors = 2 });
        List<ulong> chain = [Root];
        while (share.Ask(new FuseRequest(Opcode.Mkdir, chain[^1]).With(new MkdirIn(0b111_000_000, 0)).Named("d")) is { Error: 0 } made)
        {
            chain.Add(made.As<EntryOut>().Nodeid);
        }
        share.Find("d/d/d/d");

        Assert.Equal(ShareLimits.MaxDepth, chain.Count - 1);
        Assert.Equal(3, share.List(chain[^2], 0, plus: false).Count);
        Assert.InRange(share.Descriptors, 1, 3);
    }

    [Fact]
    public void Landlock_holds_a_serving_thread_to_the_shares_where_the_host_has_it()
    {
        using var readOnly = new FileServer(Directory.CreateDirectory(_share.Host["readonly"]).FullName, ShareKind.ReadOnly, new ShareLimits());
        using var oneFile = new FileServer(_share.Host.Write("outside/shared", ""), ShareKind.Writable, new ShareLimits());
        using var landlock = Landlock.TryCreate([_share.Server.Folder, readOnly.Folder, oneFile.Folder]);
        int[] errors = [];
        int ErrorOfOpening(string path, int flags)
        {
            using var file = Descriptor.TryOpen(path, flags);
            return file is null ? Errno.Last : 0;
        }
        int[] TryAll() =>
        [
            ErrorOfOpening(_share["new"], O_CREAT),
            ErrorOfOpening(_share.Host["outside/shared"], O_RDWR),
            ErrorOfOpening(_share.Host["readonly/new"], O_CREAT | O_WRONLY),
            ErrorOfOpening(_share.Host["outside/secret"], O_RDONLY),
        ];
        Assert.Equal([0, 0, 0, 0], TryAll());

        var thread = new Thread(() =>
        {
            landlock?.BindThisThread();
            errors = TryAll();
        });
        thread.Start();
        thread.Join();

        Assert.Equal(FileCalls.Call(FileCall.LandlockCreateRuleset, 0, 0, 1) >= 2 ? [0, 0, EACCES, EACCES] : [0, 0, 0, 0], errors);
    }

    public void Dispose() => _share.Dispose();
}
