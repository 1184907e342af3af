using System.Text;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Sharing;
using MiniVmm.UnitTests.FileSystem;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Sharing;

public sealed class ScratchTests
{
    /// <summary>The descriptors of 128 groups fill one block.</summary>
    [Theory]
    [InlineData(2)]
    [InlineData(128)]
    [InlineData(129)]
    [InlineData(2048)]
    public void E2fsck_finds_no_fault_in_an_empty_ext4(int groups)
    {
        using var folder = new TemporaryFolder();
        using (var file = File.OpenHandle(folder["image"], FileMode.CreateNew, FileAccess.Write))
        {
            RandomAccess.SetLength(file, groups * EmptyExt4.GroupBytes);
            EmptyExt4.Write(file, groups);
        }

        var report = folder.Shell("e2fsck -fn image");

        Assert.DoesNotContain("? no", report);
        Assert.Contains($"image: 11/{groups * 8192} files", report);
    }

    [Fact]
    public void The_scratch_disk_has_no_name_and_is_the_only_thing_in_a_root_that_can_be_written()
    {
        using var share = new FakeShare(ShareKind.Root);
        using var disk = ScratchDisk.TryCreate()!;
        using var server = new ScratchServer(share.Server, disk, NullLogger.Instance);
        share.Through = server;
        share.Shell("echo kept > file");
        var scratch = share.Find(".minivmm-scratch");

        Assert.Equal("0\n", share.Shell($"stat -Lc %h /proc/{Environment.ProcessId}/fd/{disk.FileNumber}"));
        Assert.Equal(disk.Size, share.Status(scratch).Size);
        Assert.Equal(0, share.Write(scratch, "text").Error);
        Assert.Equal("text", Encoding.ASCII.GetString(share.Read(scratch, 4).Body));
        Assert.Equal(0, share.Write(scratch, "text", disk.Size - 4).Error);
        Assert.All([disk.Size - 3, long.MaxValue, -1], offset => Assert.Equal(EINVAL, Math.Abs(share.Write(scratch, "text", offset).Error)));
        Assert.Equal(EOPNOTSUPP, Math.Abs(share.Set(scratch, new SetattrIn { Valid = SetattrFields.Size, Size = 2 * disk.Size }).Error));
        Assert.Equal(EROFS, Math.Abs(share.Write(share.Find("file"), "text").Error));
        Assert.DoesNotContain(share.List(FakeShare.Root, 0, plus: false), entry => entry.Name.Contains("scratch"));
    }
}
