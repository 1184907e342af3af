using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Block;

/// <summary>Which files may be a disk.</summary>
public sealed class ImageTests
{
    [Fact]
    public void An_odd_size_is_rounded_down_with_a_warning_and_never_changed()
    {
        using var image = new ScratchImage((1 << 20) + 1);
        using (var machine = new FakeMachine(image.Path))
        {
            Assert.Equal(2048UL, machine.Disk.Config.Capacity);
            Assert.Contains("last 1 byte", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
            Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Write(2048, new byte[512])).Status);
        }
        Assert.Equal(image.Original, image.Contents);
    }

    [Theory]
    [InlineData("truncate -s 511 x", "511 bytes, less than one block")]
    [InlineData("touch x", "0 bytes, less than one block")]
    [InlineData("true", "no such file")]
    [InlineData("ln -s nowhere x", "no such file")]
    [InlineData("mkdir x", "a folder")]
    [InlineData("mkfifo x", "neither a file nor a block device")]
    public void What_cannot_be_a_disk_is_refused_by_name(string make, string reason)
    {
        using var folder = new TemporaryFolder();
        folder.Shell(make);
        Assert.Matches($"'{folder["x"]}'.*{reason}", Refusal(folder["x"]));
        Assert.Matches($"'{folder["x"]}'.*{reason}", Refusal($"{folder["x"]},readonly"));
    }

    [Theory]
    [InlineData("qemu-img create -f qcow2 x 1M", "qcow2 image.*qemu-img convert")]
    [InlineData("qemu-img create -f qcow x 1M", "qcow image")]
    [InlineData("qemu-img create -f qed x 1M", "QED")]
    [InlineData("qemu-img create -f vmdk x 1M", "VMDK")]
    [InlineData("qemu-img create -f vdi x 1M", "VDI")]
    [InlineData("qemu-img create -f vhdx x 1M", "VHDX")]
    [InlineData("qemu-img create -f vpc x 1M", "VHD ")]
    [InlineData("qemu-img create -f vpc -o subformat=fixed x 1M", "VHD ")]
    [InlineData("qemu-img create -f parallels x 1M", "Parallels")]
    [InlineData("seq 9999 | gzip >x", "gzip -d")]
    [InlineData("seq 9999 | xz >x", "xz -d")]
    [InlineData("seq 9999 | zstd >x", "zstd -d")]
    [InlineData("seq 9999 | bzip2 >x", "bzip2 -d")]
    public void A_foreign_format_is_refused_unchanged_unless_it_is_called_raw(string make, string reason)
    {
        using var folder = new TemporaryFolder();
        folder.Shell(make);
        byte[] before = File.ReadAllBytes(folder["x"]);
        Assert.Matches($"{reason}.*format=raw", Refusal(folder["x"]));
        Assert.True(before.AsSpan().SequenceEqual(File.ReadAllBytes(folder["x"])));

        using var machine = new FakeMachine($"{folder["x"]},format=raw");
        Assert.Equal(before[..512], machine.Queue.Succeed(Request.Read(0, 512)));
    }

    [Theory]
    [InlineData("with spaces.img", "with spaces.img")]
    [InlineData("a,b.img", "a,b.img")]
    [InlineData("a,b.img", "a,,b.img,readonly")]
    [InlineData("a,b,c.img", "a,b,c.img,direct")]
    [InlineData("a,direct", "a,,direct")]
    [InlineData("size=1.img", "size=1.img")]
    [InlineData("dïsk-磁盘.img", "dïsk-磁盘.img")]
    [InlineData("disk.img", "link")]
    public void An_awkward_path_opens(string name, string typed)
    {
        using var image = new ScratchImage(512, name);
        File.CreateSymbolicLink(image.Folder["link"], name);
        using var machine = new FakeMachine(image.Folder[typed]);
        Assert.Equal(image.Original, machine.Queue.Succeed(Request.Read(0, 512)));
    }

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_read_only_disk_refuses_changes_and_accepts_a_flush(string engine)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec($"{engine},readonly"));
        Assert.Equal(BlockFeatures.ReadOnly, machine.Disk.OfferedFeatures & (BlockFeatures.ReadOnly | BlockFeatures.Discard | BlockFeatures.WriteZeroes));
        Assert.All(
            [Request.Write(0, new byte[512]), Request.Discard(0, 8), Request.WriteZeroes(0, 8)],
            change => Assert.Equal(RequestStatus.IoError, machine.Queue.Run(change).Status));
        machine.Queue.Succeed(Request.Flush);
        Assert.Equal(image.Original, image.Contents);
    }

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_snapshot_shows_its_changes_to_its_own_guest_alone(string engine)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec($"{engine},snapshot"), image.Spec("snapshot"));
        byte[] sector = Request.Pattern(512);
        machine.Queue.Succeed(Request.Write(1, sector));
        machine.Queue.Succeed(Request.WriteZeroes(3, 1));
        machine.Queue.Succeed(Request.Flush);

        byte[] old = image.Original;
        Assert.Equal([.. old[..512], .. sector, .. old[1024..1536], .. new byte[512], .. old[2048..4096]], machine.Queue.Succeed(Request.Read(0, 4096)));
        Assert.Equal(old[..4096], machine.Disks[1].Queues[0].Succeed(Request.Read(0, 4096)));
        Assert.Equal(old, image.Contents);
    }

    [Fact]
    public void A_discard_gives_the_space_back_and_keeps_the_size()
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Path);
        machine.Queue.Succeed(Request.Discard(0, 2048));
        Assert.Equal("0 1048576\n", image.Folder.Shell("stat -c '%b %s' disk.img"));
    }

    [Fact]
    public void An_image_that_the_guest_only_reads_keeps_its_time()
    {
        using var image = new ScratchImage();
        File.SetLastWriteTimeUtc(image.Path, DateTime.UnixEpoch);
        using var machine = new FakeMachine(image.Path);
        machine.Queue.Succeed(Request.Read(0, 512));
        Assert.Equal(DateTime.UnixEpoch, File.GetLastWriteTimeUtc(image.Path));
    }

    private static string Refusal(string disk) => Assert.Throws<MiniVmmException>(() => new FakeMachine(disk)).Message;
}
