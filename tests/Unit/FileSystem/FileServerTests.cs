using System.Text;
using MiniVmm.Devices.FileSystem;
using MiniVmm.UnitTests.Driver;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>What a well-behaved guest gets.</summary>
public sealed class FileServerTests : IDisposable
{
    private readonly FakeShare _share = new();

    [Fact]
    public void What_the_guest_makes_is_the_callers_with_the_guests_mode_and_bytes()
    {
        var file = _share.Create("caf\xE9", 0b110_110_110);
        Assert.Equal(5u, _share.Write(file, "hello", offset: 2).As<WriteOut>().Size);
        _share.Do(new FuseRequest(Opcode.Mkdir) { Sender = new(7, 8) }.With(new MkdirIn(0b111_111_111, 0)).Named("d"));
        _share.Do(new FuseRequest(Opcode.Symlink).Named("l").Named("/any/\xFF"));

        Assert.Equal("\0\0hello", _share.Read(file).Text);
        Assert.Equal("/any/\xFF", _share.Ask(new FuseRequest(Opcode.Readlink, _share.Find("l"))).Text);
        Assert.Equal($"666 {geteuid()} 7\n777 {geteuid()}\n", _share.Shell(@"stat -c '%a %u %s' $'caf\351'; stat -c '%a %u' d"));
    }

    [Fact]
    public void Owners_are_the_guests_own_affair()
    {
        _share.Shell("touch mine");
        _share.Server.ShowCallerAs(new Owner(50, 60));
        var mine = _share.Find("mine");
        var made = _share.Ask(new FuseRequest(Opcode.Mkdir) { Sender = new(7, 8) }.With(new MkdirIn(0b111_000_000, 0)).Named("d")).As<EntryOut>();
        Assert.Equal((50u, 60u, 7u, 8u), (_share.Status(mine).Uid, _share.Status(mine).Gid, made.Attr.Uid, made.Attr.Gid));

        _share.Set(mine, new SetattrIn { Valid = SetattrFields.Uid, Uid = 9 });
        _share.Forget(mine);
        var later = _share.Status(_share.Find("mine"));
        Assert.Equal((9u, 60u), (later.Uid, later.Gid));
        Assert.Equal($"{geteuid()}\n", _share.Shell("stat -c %u mine"));
    }

    [Fact]
    public void An_open_file_outlives_its_name_and_is_closed_with_its_last_release()
    {
        var file = _share.Create("f");
        _share.Do(new FuseRequest(Opcode.Unlink).Named("f"));
        _share.Write(file, "still here");
        _share.Set(file, new SetattrIn { Valid = SetattrFields.Size, Size = 5 });

        Assert.Equal(("still", 0u, 2), (_share.Read(file).Text, _share.Status(file).Nlink, _share.Descriptors));
        _share.Release(file);
        Assert.Equal(1, _share.Descriptors);
    }

    [Fact]
    public void A_pipe_that_is_unlinked_keeps_its_status_until_it_is_forgotten()
    {
        var pipe = _share.Ask(new FuseRequest(Opcode.Mknod) { Sender = new(7, 8) }.With(new MknodIn { Mode = (uint)FileType.Pipe | 0b110_000_000 }).Named("p")).As<EntryOut>().Nodeid;
        _share.Do(new FuseRequest(Opcode.Unlink).Named("p"));

        Assert.Equal((0u, 7u), (_share.Status(pipe).Nlink, _share.Status(pipe).Uid));
        _share.Forget(pipe);
        Assert.Equal(1, _share.Descriptors);
    }

    [Fact]
    public void Numbers_follow_their_files_through_links_renames_and_exchanges()
    {
        _share.Shell("mkdir -p a/b c; printf one >a/b/f; printf two >g");
        (var a, var c, var f, var g) = (_share.Find("a"), _share.Find("c"), _share.Find("a/b/f"), _share.Find("g"));

        Assert.Equal(0, _share.Rename(a, "b", c, "moved"));
        Assert.Equal(EEXIST, _share.Rename(Root, "g", c, "moved", FileCalls.RenameNoreplace));
        Assert.Equal(0, _share.Rename(Root, "g", _share.Find("c/moved"), "f", FileCalls.RenameExchange));
        Assert.Equal(("one", "two", "one"), (_share.Read(f).Text, _share.Read(g).Text, File.ReadAllText(_share["g"])));

        var link = _share.Ask(new FuseRequest(Opcode.Link, a).With(f).Named("again")).As<EntryOut>();
        Assert.Equal((f, 2u), (link.Nodeid, link.Attr.Nlink));
    }

    [Fact]
    public void Times_holes_copies_and_extended_attributes_reach_the_host()
    {
        (var file, var copy) = (_share.Create("f"), _share.Create("copy"));
        _share.Write(file, new string('x', 1 << 20));
        _share.Do(new FuseRequest(Opcode.Fallocate, file).With(new FallocateIn { Length = 1 << 16, Mode = 3 }));
        _share.Do(new FuseRequest(Opcode.CopyFileRange, file).With(new CopyFileRangeIn { NodeidOut = copy, OffIn = (1 << 16) - 1, Len = 3 }));
        _share.Do(new FuseRequest(Opcode.Setxattr, file).With(new SetxattrIn(3, 0)).Named("user.k").Data("v\0w"));
        _share.Set(file, new SetattrIn { Valid = SetattrFields.Mtime, Mtime = -5, Mtimensec = 7 });
        _share.Do(new FuseRequest(Opcode.Fsync, file).With(default(FsyncIn)));

        Assert.Equal(1 << 16, _share.Ask(new FuseRequest(Opcode.Lseek, file).With(new LseekIn { Whence = FileCalls.SeekData })).As<long>());
        Assert.Equal("\0xx", File.ReadAllText(_share["copy"]));
        Assert.Equal("1969-12-31 23:59:55.000000007 +0000\n", _share.Shell("TZ=UTC stat -c %y f"));
        Assert.Equal("v\0w", _share.Ask(new FuseRequest(Opcode.Getxattr, file).With(new XattrSize(3, 0)).Named("user.k")).Text);
        Assert.Equal(ERANGE, _share.ErrorOf(new FuseRequest(Opcode.Getxattr, file).With(new XattrSize(2, 0)).Named("user.k")));
        Assert.Equal("user.k\0", _share.Ask(new FuseRequest(Opcode.Listxattr, file).With(new XattrSize(99, 0))).Text);
    }

    [Fact]
    public void An_append_goes_after_what_the_host_has_appended()
    {
        var log = _share.Create("log");
        File.AppendAllText(_share["log"], "host ");
        _share.Write(log, "guest", offset: 0, O_APPEND);

        Assert.Equal("host guest", File.ReadAllText(_share["log"]));
    }

    [Fact]
    public void A_file_that_the_host_changed_is_stale_once_for_each_opener()
    {
        _share.Shell("printf 1 >f");
        var file = _share.Find("f");
        Assert.Equal(0, _share.Open(file).Error);

        File.AppendAllText(_share["f"], "2");
        Assert.Equal(ESTALE, _share.Open(file).Error);
        Assert.Equal(file, _share.Find("f"));
        File.AppendAllText(_share["f"], "3");
        Assert.Equal(ESTALE, _share.ErrorOf(new FuseRequest(Opcode.Open, file) { Thread = 2 }.With(default(OpenIn))));
        Assert.Equal(default, _share.Open(file).As<OpenOut>().OpenFlags);
    }

    [Fact]
    public void The_guest_keeps_its_pages_only_of_a_file_that_has_not_changed()
    {
        _share.Shell("printf old >f; touch -d 2001-01-01 f; sleep 0.05");
        var file = _share.Find("f");
        OpenReplyFlags Open() => _share.Open(file).As<OpenOut>().OpenFlags;
        Assert.Equal((default, OpenReplyFlags.KeepCache), (Open(), Open()));

        _share.Shell("printf new >f; touch -d 2001-01-01 f");
        Assert.Equal(default, Open());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Many_readers_of_a_large_folder_each_get_every_name_once(bool plus)
    {
        using var share = new FakeShare(limits: new ShareLimits { Listings = 8 });
        share.Shell("seq 3000 | xargs touch");
        var readers = Enumerable.Range(0, 10).Select(_ => new List<(string Name, long Next, ulong Node)>()).ToArray();
        for (var more = true; more;)
        {
            more = false;
            foreach ((var index, var seen) in readers.Index())
            {
                // A guest keeps only as many entries as fit its program's buffer.
                var page = share.List(Root, seen.LastOrDefault().Next, plus);
                seen.AddRange(page.Take(20 + (index * 20)));
                more |= page.Count > 0;
            }
        }

        string[] expected = [".", "..", .. Enumerable.Range(1, 3000).Select(number => $"{number}")];
        Assert.All(readers, seen => Assert.Equal(expected.Order(), seen.Select(entry => entry.Name).Order()));
        Assert.All(readers[0], entry => Assert.Equal(plus && entry.Name[0] != '.', entry.Node != 0));
    }

    [Fact]
    public void A_root_is_cached_for_good_and_needs_no_opening()
    {
        using var root = new FakeShare(ShareKind.Root);
        root.Shell("printf text >f");
        var missing = root.Ask(new FuseRequest(Opcode.Lookup).Named("missing")).As<EntryOut>();

        Assert.Equal(0ul, missing.Nodeid);
        Assert.InRange(missing.EntryValid, 86400ul, ulong.MaxValue);
        Assert.Equal((ENOSYS, "text"), (root.Open(root.Find("f")).Error, root.Read(root.Find("f")).Text));
        Assert.Equal(ENOENT, _share.ErrorOf(new FuseRequest(Opcode.Lookup).Named("missing")));
    }

    [Fact]
    public void A_new_mount_starts_with_nothing_open()
    {
        var file = _share.Create("f");
        var agreed = _share.Ask(new FuseRequest(Opcode.Init).With(new InitIn(7, 45, 4096, (InitFlags)uint.MaxValue))).As<InitOut>();

        Assert.Equal((FuseSpec.KernelMinorVersion, (uint)ShareLimits.MaxTransferBytes), (agreed.Minor, agreed.MaxWrite));
        Assert.Equal((ESTALE, 1, 1), (_share.Read(file).Error, _share.Descriptors, _share.Server.NodeCount));
        Assert.Equal(EPROTO, _share.ErrorOf(new FuseRequest(Opcode.Init).With(new InitIn(8, 0, 0, 0))));
    }

    [Fact]
    public void The_largest_transfers_cross_a_mailbox_whole()
    {
        using var lab = new FakeLab(_share.Server);
        _share.Through = lab.Client;
        var data = Encoding.Latin1.GetString(Request.Pattern(ShareLimits.MaxTransferBytes));
        var file = _share.Create("f");

        Assert.Equal((uint)data.Length, _share.Write(file, data).As<WriteOut>().Size);
        _share.Do(new FuseRequest(Opcode.Fsync, file).With(default(FsyncIn)));
        Assert.True(data == _share.Read(file, data.Length).Text);
        Assert.Null(_share.Send(new byte[2 << 20], room: 16));
        Assert.Equal(EINVAL, _share.Read(file, (2 << 20) - 16).Error);
    }

    public void Dispose() => _share.Dispose();
}
