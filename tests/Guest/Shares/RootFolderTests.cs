using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary><c>--root</c>, <c>--share</c> and <c>--user</c>, as they are typed.</summary>
public sealed class RootFolderTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    /// <summary>Here the pollers make the file calls themselves, under seccomp and Landlock, as they do on any host with KVM.</summary>
    [Fact]
    public void An_unpacked_image_serves_as_the_root_for_a_user_who_owns_the_share()
    {
        _scratch.Write("image/etc/passwd", "builder:x:1500:1600::/home/builder:/bin/sh\n");
        ThisHost.Shell("mkdir image/bin; cd image/bin; cp /bin/busybox .; for tool in sh id stat mkdir mv ln mkfifo chmod sync rm cat touch; do ln -s /bin/busybox $tool; done", _scratch).Expect();
        _scratch.Write("job", """
            id -u; stat -c %u:%g /work/given
            cd /work; mkdir -p a/b; echo text > a/f; mv a/f a/b/g; ln a/b/g hard; ln -s hard soft; mkfifo pipe; chmod 4751 hard; sync hard
            exec 3< given; rm given; cat soft - <&3
            touch /etc/mine 2> /dev/null || echo refused
            """);

        Outcome outcome = KvmHost.Shell("""
            work=$(mktemp -d -p /dev/shm); trap 'rm -rf "$work"' EXIT
            echo unlinked > "$work/given"
            minivmm run --root image --share "$work:/work" --user builder -- sh -ec "$(cat job)"
            cd "$work"; stat -c '%n %F' *; stat -c "%a %h $(stat -c %u hard | sed "s/^$(id -u)$/mine/")" hard
            """, _scratch).Expect();

        Assert.Equal("1500\n1500:1600\ntext\nunlinked\nrefused\na directory\nhard regular file\npipe fifo\nsoft symbolic link\n751 2 mine\n", outcome.Output);
        Assert.Equal(["bin", "etc"], Directory.GetFileSystemEntries(_scratch["image"]).Select(Path.GetFileName).Order());
    }

    [Theory]
    [InlineData("initcall_blacklist=virtio_fs_init", "has no virtio-fs. Build it with CONFIG_VIRTIO_FS=y")]
    [Trait("Duration", "Long")]
    public void A_kernel_that_lacks_a_file_system_is_told_how_to_get_it(string without, string words) =>
        Assert.Contains(words, KvmHost.Run("--append", without, "--root", _scratch.Path, "--", "true").Expect(125).Error);

    [Fact]
    [Trait("Duration", "Long")]
    public void A_kernel_that_turns_out_to_have_no_overlayfs_runs_on_a_read_only_root_and_says_so()
    {
        Outcome outcome = KvmHost.Run("--append", "module_blacklist=overlay", "--root", "/", "--", "sh", "-c", "touch /tmp/new && ! touch /usr/new").Expect();

        Assert.Contains("has no overlayfs (CONFIG_OVERLAY_FS), so the root is read-only", outcome.Error);
    }

    [Theory]
    [InlineData("loop", "has no loop devices")]
    [InlineData("ext4", "has no ext4")]
    [Trait("Duration", "Long")]
    public void A_kernel_that_cannot_mount_the_scratch_disk_writes_to_its_ram_and_says_so(string module, string words)
    {
        Outcome outcome = KvmHost.Run("--append", $"module_blacklist={module}", "--root", "/", "--", "stat", "-fc", "%T", "/tmp").Expect();

        Assert.Equal("tmpfs\n", outcome.Output);
        Assert.Contains(words, outcome.Error);
    }
}
