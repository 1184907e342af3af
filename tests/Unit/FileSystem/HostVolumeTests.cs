using MiniVmm.Devices.FileSystem;
using MiniVmm.UnitTests.Storage;
using static MiniVmm.UnitTests.FileSystem.FakeShare;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.FileSystem;

/// <summary>What the host's file system adds, or what lies on it, reaches the guest.</summary>
public sealed class HostVolumeTests : IDisposable
{
    private readonly FakeShare _share = new();

    [Theory]
    [InlineData("/srv", false)]
    [InlineData("/home/a", true)]
    [InlineData("/home/a/local/project", false)]
    [InlineData("/homework", false)]
    [InlineData("/my files", true)]
    [InlineData("/", true)]
    public void A_close_is_checked_where_a_remote_file_system_lies_above_or_inside(string folder, bool isChecked)
    {
        string[] mounts =
        [
            "/dev/vda / ext4 rw 0 0",
            "server:/home /home nfs4 rw 0 0",
            "tmpfs /home/a/local tmpfs rw 0 0",
            @"sshfs /my\040files/remote fuse.sshfs rw 0 0",
        ];
        Assert.Equal(isChecked, HostMounts.MayFailAtClose(folder, mounts));
    }

    [Fact]
    public void An_error_at_the_hosts_close_fails_the_guests()
    {
        _share.Shell("touch f");
        var file = _share.Find("f");
        _share.Server.ChecksClose = false;
        Assert.Equal(ENOSYS, _share.ErrorOf(new FuseRequest(Opcode.Flush, file).With(0ul)));

        _share.Server.ChecksClose = true;
        Assert.Equal(OpenReplyFlags.Noflush, _share.Open(file).As<OpenOut>().OpenFlags & OpenReplyFlags.Noflush);
        var flush = new FuseRequest(Opcode.Flush, file).With(_share.Open(file, O_WRONLY).As<OpenOut>().Fh);
        Assert.Equal(0, _share.ErrorOf(flush));

        // Unlike a real one, this close leaves its descriptor open.
        var before = DescriptorsOf(_share["f"]);
        Assert.Equal(EDQUOT, RefusingHost.Create(() => _share.ErrorOf(flush), new RefusedCall((uint)FileCall.Close, EDQUOT)));
        FileCalls.Close(Assert.Single(DescriptorsOf(_share["f"]).Except(before)));
    }

    [Fact]
    public void A_default_acl_takes_the_place_of_the_umask()
    {
        _share.Shell("""
            mkdir plain team
            python3 -c 'import os, struct
            entries = [(0x01, 7), (0x04, 7), (0x20, 0)]
            acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", tag, rights, -1) for tag, rights in entries)
            os.setxattr("team", "system.posix_acl_default", acl)'
            """);
        foreach (var folder in new[] { _share.Find("plain"), _share.Find("team") })
        {
            _share.Do(new FuseRequest(Opcode.Create, folder).With(new CreateIn(O_RDWR, Octal("666"), Octal("077"), 0)).Named("f"));
            _share.Do(new FuseRequest(Opcode.Mkdir, folder).With(new MkdirIn(Octal("777"), Octal("002"))).Named("d"));
        }

        Assert.Equal("600\n775\n660\n770\n", _share.Shell("stat -c %a plain/f plain/d team/f team/d"));
    }

    [Fact]
    public void A_root_takes_no_number_back_and_has_one_for_each_file_that_its_guest_can_remember()
    {
        using var root = new FakeShare(ShareKind.Root, new ShareLimits { Nodes = 10 }.ForRootOf(guestMemoryBytes: 100 << 10));
        root.Shell("for n in $(seq 100); do printf $n >$n; done");
        var files = Enumerable.Range(1, 99).Select(number => root.Find($"{number}")).ToList();

        Assert.Equal(ENFILE, root.ErrorOf(new FuseRequest(Opcode.Lookup).Named("100")));
        Assert.Equal(Enumerable.Range(1, 99).Select(number => $"{number}"), files.Select(file => root.Read(file).Text));
    }

    [Fact]
    public void A_single_file_is_all_that_its_folder_has()
    {
        using var share = new FakeShare(oneFile: "f");
        share.Shell("printf other >beside");
        var file = share.Find("beside");

        Assert.Equal(FileType.Folder, (FileType)share.Status(Root).Mode & FileType.Mask);
        Assert.Equal(("text", 0), (share.Read(file).Text, share.Write(file, "n").Error));
        Assert.Equal("next", File.ReadAllText(share["f"]));
        Assert.Equal(EPERM, share.ErrorOf(new FuseRequest(Opcode.Unlink).Named("f")));
        Assert.Equal(EPERM, share.Set(Root, new SetattrIn { Valid = SetattrFields.Mode, Mode = Modes.All }).Error);
    }

    public void Dispose() => _share.Dispose();

    private static List<int> DescriptorsOf(string path) =>
        [.. FakeShare.OpenFiles().Where(file => file.Path == path).Select(file => file.Number)];
}
