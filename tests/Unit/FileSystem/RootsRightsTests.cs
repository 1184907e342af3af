using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>What the guest's root may do on a local disk, and the caller may not do on the host.</summary>
public sealed class RootsRightsTests : IDisposable
{
    private const string Capability = "security.capability";

    private readonly FakeShare _share = new(limits: new ShareLimits { IdleDescriptors = 0 }) { AsOrdinaryUser = true };

    [Fact]
    public void It_passes_over_modes_which_stay_as_they_were_set()
    {
        var closed = _share.MakeFolder(Root, "closed", 0);
        var inner = _share.MakeFolder(closed, "inner", Octal("555"));
        var other = _share.MakeFolder(Root, "other", Octal("111"));
        var request = new FuseRequest(Opcode.Mknod, inner).With(new MknodIn { Mode = (uint)FileType.Regular }).Named("f");
        var file = _share.Ask(request).As<EntryOut>().Nodeid;

        Assert.Equal(0, _share.Write(file, "text").Error);
        Assert.Equal(0, _share.SetXattr(file, "user.k", "v"));
        Assert.Equal(0, _share.Rename(closed, "inner", other, "moved"));
        Assert.Equal("text", _share.Read(file).Text);
        Assert.Equal("v", _share.GetXattr(file, "user.k").Text);
        Assert.Contains(_share.List(other, 0, plus: true), entry => entry.Node == inner);
        Assert.Equal(Octal("100000"), _share.Status(file).Mode);
        Assert.Equal("0\n111\n555\n0\n", _share.Shell("stat -c %a closed other other/moved other/moved/f"));
    }

    [Fact]
    public void A_set_group_id_folder_keeps_that_bit_and_one_of_another_group_is_not_passed_over()
    {
        // Only root can give a folder to a group that it is not in.
        var isForeign = _share.Shell("mkdir own foreign; chgrp 54321 foreign 2>/dev/null && echo yes; chmod 2555 own foreign") != "";
        int MakeIn(string folder) =>
            _share.ErrorOf(new FuseRequest(Opcode.Mkdir, _share.Find(folder)).With(new MkdirIn(Octal("755"), 0)).Named("new"));

        var errors = (MakeIn("own"), MakeIn("foreign"));

        Assert.Equal("2555\n2555\n", _share.Shell("stat -c %a own foreign"));
        Assert.Equal((0, isForeign ? EACCES : 0), errors);
    }

    [Fact]
    public void Passing_over_a_mode_is_no_change_to_the_file()
    {
        _share.Shell("mkdir d; printf text >d/f; chmod 0 d/f d; sleep 0.02");
        var folder = _share.Find("d");
        var folderBefore = ChangeTime(folder);
        var inside = _share.Find("d/f");
        var before = ChangeTime(inside);

        Assert.Equal("text", _share.Read(inside).Text);
        Assert.Equal(ENOENT, _share.ErrorOf(new FuseRequest(Opcode.Unlink, folder).Named("missing")));
        Assert.Equal((folderBefore, before), (ChangeTime(folder), ChangeTime(inside)));
        _share.Write(inside, "new");
        Assert.NotEqual(before, ChangeTime(inside));
    }

    [Fact]
    public void A_read_only_share_never_changes_a_mode()
    {
        using var share = new FakeShare(ShareKind.ReadOnly) { AsOrdinaryUser = true };
        var before = share.Shell("touch f; chmod 0 f; stat -c %z f; sleep 0.02");

        Assert.Equal(EACCES, share.Read(share.Find("f")).Error);
        Assert.Equal(before, share.Shell("stat -c %z f"));
    }

    [Fact]
    public void A_server_that_dies_in_a_request_has_opened_nothing_to_others()
    {
        _share.Shell("touch f tool; chmod 040 f; chmod 4111 tool");
        var loans = new Loans(new GuestMetadata(limit: 4)) { AreOffered = true };
        using var file = Descriptor.TryOpen(_share["f"], O_PATH)!;
        using var tool = Descriptor.TryOpen(_share["tool"], O_PATH)!;

        loans.Take(file.Number, Modes.OwnerReads | Modes.OwnerWrites);
        loans.Take(tool.Number, Modes.OwnerReads);
        Assert.Equal("640\n4111\n", _share.Shell("stat -c %a f tool"));
        loans.Repay(kept: 0);
        Assert.Equal("40\n4111\n", _share.Shell("stat -c %a f tool"));
    }

    [Theory]
    [InlineData("touch f")]
    [InlineData("mkdir f")]
    [InlineData("ln -s nowhere f")]
    public void A_new_owner_moves_the_change_time_alone(string make)
    {
        _share.Shell($"{make}; touch -h -d 2001-01-01 f; sleep 0.02");
        var before = _share.Status(_share.Find("f"));
        var after = _share.Set(_share.Find("f"), new SetattrIn { Valid = SetattrFields.Uid, Uid = 7 }).As<AttrOut>().Attr;

        Assert.NotEqual((before.Ctime, before.Ctimensec), (after.Ctime, after.Ctimensec));
        Assert.Equal(before with { Uid = 7, Ctime = after.Ctime, Ctimensec = after.Ctimensec }, after);
    }

    [Fact]
    public void Set_id_bits_are_the_guests_own_and_go_as_on_a_local_disk()
    {
        var file = _share.Create("f", Octal("4755"));
        _share.Release(file);
        string ModeAfter(SetattrIn change) => Convert.ToString(_share.Set(file, change).As<AttrOut>().Attr.Mode & Modes.All, 8);
        SetattrIn Chmod(string mode) => new() { Valid = SetattrFields.Mode, Mode = Octal(mode) };
        var chown = new SetattrIn { Valid = SetattrFields.Uid | SetattrFields.KillSuidgid };

        Assert.Equal(Octal("104755"), _share.Status(file).Mode);
        Assert.Equal(["755", "6755", "755"], [ModeAfter(default), ModeAfter(Chmod("6755")), ModeAfter(chown)]);
        Assert.Equal(["6644", "2644"], [ModeAfter(Chmod("6644")), ModeAfter(chown)]);
        Assert.Equal("644\n", _share.Shell("stat -c %a f; chmod 600 f"));
        Assert.Equal(Octal("100600"), _share.Status(file).Mode);
    }

    [Fact]
    public void A_set_id_program_that_the_guest_writes_to_keeps_its_bits_only_there()
    {
        _share.Shell("touch tool; chmod 4555 tool");
        var tool = _share.Find("tool");

        Assert.Equal(0, _share.Write(tool, "text").Error);
        Assert.Equal((Octal("104555"), "555\n"), (_share.Status(tool).Mode, _share.Shell("stat -c %a tool")));
    }

    [Fact]
    public void A_device_is_an_empty_file_on_the_host()
    {
        var device = new MknodIn { Mode = Octal("20640"), Rdev = 0x103 };
        _share.Forget(_share.Ask(new FuseRequest(Opcode.Mknod).With(device).Named("null")).As<EntryOut>().Nodeid);
        var shown = _share.Status(_share.Find("null"));

        Assert.Equal((device.Mode, device.Rdev), (shown.Mode, shown.Rdev));
        Assert.Equal("regular empty file 640\n", _share.Shell("stat -c '%F %a' null"));
    }

    [Fact]
    public void A_capability_that_the_guest_gives_is_its_own()
    {
        _share.Shell("touch f");
        var file = _share.Find("f");
        var remove = new FuseRequest(Opcode.Removexattr, file).Named(Capability);

        Assert.Equal((ENODATA, 0), (_share.ErrorOf(remove), _share.SetXattr(file, Capability, RawSockets)));
        Assert.Equal(RawSockets, _share.GetXattr(file, Capability).Text);
        Assert.Equal($"{Capability}\0", _share.Ask(new FuseRequest(Opcode.Listxattr, file).With(new XattrSize(99, 0))).Text);
        Assert.Equal("", _share.Shell("getcap f"));
        Assert.Equal((0, ENODATA), (_share.ErrorOf(remove), _share.GetXattr(file, Capability).Error));
    }

    [Fact]
    public void A_named_user_sees_the_capabilities_under_a_root_and_nothing_else()
    {
        using var root = new FakeShare(ShareKind.Root) { AsOrdinaryUser = true };
        root.Shell("""
            touch ping; python3 -c 'import os; os.setxattr("ping", "user.k", b"v")'
            setcap cap_net_raw=ep ping 2>/dev/null || unshare --map-root-user setcap cap_net_raw=ep ping
            """);
        var ping = root.Find("ping");

        Assert.Equal(RawSockets[4..], root.GetXattr(ping, Capability).Text[4..RawSockets.Length]);
        Assert.Equal(ENODATA, root.GetXattr(ping, "user.k").Error);
        Assert.Equal($"{Capability}\0", root.Ask(new FuseRequest(Opcode.Listxattr, ping).With(new XattrSize(99, 0))).Text);
        root.Server.ShowCallerAs(default);
        Assert.Equal(ENOSYS, root.GetXattr(ping, Capability).Error);
    }

    [Fact]
    public void Under_a_root_a_closed_folder_looks_empty()
    {
        using var root = new FakeShare(ShareKind.Root) { AsOrdinaryUser = true };
        root.Shell("mkdir d; touch d/f; chmod 0 d");

        Assert.Equal(0ul, root.Find("d/f"));
        Assert.Empty(root.List(root.Find("d"), 0, plus: true));
    }

    public void Dispose() => _share.Dispose();

    private (long, uint) ChangeTime(ulong node)
    {
        var status = _share.Status(node);
        return (status.Ctime, status.Ctimensec);
    }
}
