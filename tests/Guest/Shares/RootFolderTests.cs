using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary><c>--root</c>, <c>--share</c> and <c>--user</c>, as they are typed.</summary>
public sealed class RootFolderTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_ordinary_user_with_no_kvm_builds_and_tests_with_the_hosts_programs()
    {
        _scratch.Write("beside/kept", "as it was\n");
        _scratch.Write("project/sum.c", "#include <stdio.h>\nint main(void) { return printf(\"%d\\n\", 2 + 3) < 0; }\n");
        _scratch.Write("project/test_sum.py", """
            import os, subprocess
            def test_sum(): assert subprocess.check_output("./sum") == b"5\n"
            def test_caller(): assert os.environ["GREETING"] == "passed on" and os.stat(".").st_uid == 0
            def test_fence(): assert not os.path.exists("/host/proc/self") and os.path.exists("/host/usr")
            """);
        _scratch.Write("project/Makefile", """
            test: sum ; python3 -m pytest -q --junitxml=results.xml && echo changed > ../beside/kept && touch ../beside/new && cp ../beside/kept seen
            """);

        Outcome outcome = ThisHost.Shell(Scripts.AsOrdinaryUser + """
            cd project
            $become GREETING='passed on' minivmm run --lab always --root / --share . --share /:/host,readonly --stats ../stats.json -- make test
            find . ! -user "$($become id -u)" >&2
            """, _scratch).Expect();

        Assert.Equal("", outcome.Error);
        Assert.Contains("errors=\"0\" failures=\"0\" skipped=\"0\" tests=\"3\"", _scratch.Read("project/results.xml"));
        Assert.Equal("5\n", ThisHost.Shell("project/sum", _scratch).Expect().Output);
        Assert.Equal(("changed\n", "as it was\n", false), (_scratch.Read("project/seen"), _scratch.Read("beside/kept"), File.Exists(_scratch["beside/new"])));
        Assert.Equal(
            [(".", true), ("/", true), ("/", true)],
            _scratch.Json("stats.json")["shares"]!.AsArray().Select(share => ((string?)share!["name"], (long)share["requests"]! > 0)));
    }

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
    [InlineData("module_blacklist=overlay", "has no overlayfs. Build it with CONFIG_OVERLAY_FS=y")]
    [Trait("Duration", "Long")]
    public void A_kernel_that_lacks_a_file_system_is_told_how_to_get_it(string without, string words) =>
        Assert.Contains(words, KvmHost.Run("--append", without, "--root", _scratch.Path, "--", "true").Expect(125).Error);
}
