using System.Diagnostics;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.UnitTests.Driver;
using Tmds.Linux;

namespace MiniVmm.UnitTests.Storage;

public sealed class ImageLockTests : IDisposable
{
    private const string Writer = "readonly=off";

    private readonly ScratchImage _image = new();

    [Theory]
    [InlineData(Writer, Writer, false)]
    [InlineData(Writer, "readonly", false)]
    [InlineData("readonly", Writer, false)]
    [InlineData("snapshot", Writer, false)]
    [InlineData("readonly", "readonly", true)]
    [InlineData("snapshot", "snapshot", true)]
    public void Only_readers_share_an_image(string first, string second, bool shared)
    {
        using (Open(first))
        {
            Assert.Equal(shared, CanOpen(second));
        }
        Assert.True(CanOpen(second));
    }

    [Theory]
    [InlineData(true, "locked")]
    [InlineData(false, "given twice")]
    public void One_machine_cannot_write_an_image_under_two_names(bool takeLocks, string reason)
    {
        File.CreateSymbolicLink(_image.Folder["link"], _image.Path);
        var options = new FakeOptions { Io = new() { TakeLocks = takeLocks } };
        Assert.Matches($"link.*{reason}", Assert.Throws<MiniVmmException>(() => new FakeMachine(options, _image.Path, _image.Folder["link"])).Message);
        Assert.True(CanOpen(Writer));
    }

    [Fact]
    public void The_lock_ends_with_the_disk_although_a_child_process_has_a_copy_of_its_descriptor()
    {
        // Any child has one between fork and exec.
        DiskImage image = Open(Writer);
        string held = Directory.GetFiles("/proc/self/fd").Single(link => new FileInfo(link).LinkTarget == _image.Path);
        using var copy = new Descriptor(LibC.fcntl(int.Parse(Path.GetFileName(held), provider: null), LibC.F_DUPFD_CLOEXEC, 0));
        image.Dispose();
        Assert.True(CanOpen(Writer));
    }

    [Theory]
    [InlineData(Writer, "qemu-io -f raw -c 'write 0 512'", false)]
    [InlineData(Writer, "qemu-io -f raw -r -c 'read 0 512'", false)]
    [InlineData(Writer, "qemu-img map -f raw", false)]
    [InlineData("readonly", "qemu-io -f raw -c 'write 0 512'", false)]
    [InlineData("readonly", "qemu-io -f raw -r -c 'read 0 512'", true)]
    [InlineData("readonly", "qemu-img map -f raw", true)]
    public void Qemu_respects_our_lock(string ours, string theirs, bool shared)
    {
        using (Open(ours))
        {
            Assert.Matches(shared ? "status 0" : "(?s)Failed to .*lock.*status 1", _image.Folder.Shell($"{theirs} disk.img && echo status 0 || echo status $?"));
        }
        Assert.Equal(_image.Original, _image.Contents);
    }

    [Theory]
    [InlineData("qemu-io -f raw disk.img", false)]
    [InlineData("qemu-io -f raw -r disk.img", true)]
    [InlineData("flock --exclusive disk.img cat", false)]
    [InlineData("flock --shared disk.img cat", true)]
    public void We_respect_the_lock_of_another_program(string theirs, bool readerMayShare)
    {
        var start = new ProcessStartInfo("sh", ["-c", $"exec {theirs}"])
        {
            WorkingDirectory = _image.Folder.Path,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        };
        using Process holder = Process.Start(start)!;
        using (holder.StandardInput)
        {
            // Each answers a line only once it has the image.
            holder.StandardInput.WriteLine("length");
            Assert.NotNull(holder.StandardOutput.ReadLine());
            Assert.False(CanOpen(Writer));
            Assert.Equal(readerMayShare, CanOpen("readonly"));
        }
        holder.WaitForExit();
        Assert.True(CanOpen(Writer));
    }

    [Fact]
    public unsafe void Readers_share_an_image_where_the_file_system_turns_flock_into_a_range_lock()
    {
        using Descriptor otherReader = Descriptor.TryOpen(_image.Path, LibC.O_RDONLY)!;
        var wholeFile = new flock { l_type = (short)LibC.F_RDLCK };
        Assert.Equal(0, LibC.fcntl(otherReader.Number, LibC.F_OFD_SETLK, &wholeFile));

        Assert.True(CanOpen("snapshot"));
        Assert.False(CanOpen(Writer));
    }

    public void Dispose() => _image.Dispose();

    private DiskImage Open(string options) => DiskImage.Open(DiskSpec.Parse(_image.Spec(options)), NullLogger.Instance, takeLock: true);

    private bool CanOpen(string options)
    {
        try
        {
            Open(options).Dispose();
            return true;
        }
        catch (MiniVmmException refusal) when (refusal.Message.Contains("locked", StringComparison.Ordinal))
        {
            return false;
        }
    }
}
