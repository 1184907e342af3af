using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary>A kernel that has no virtio-fs gets its shares and its root over 9p.</summary>
public sealed class NinePShareTests : IDisposable
{
    private const string Job = """
        stat -fc %T . /etc/single /tmp; grep -c /dev/scratch /proc/mounts | sed 's/^[1-9].*/scratch/'
        mkdir -p a/b; echo text > a/f; mv a/f a/b/g; ln a/b/g hard; ln -s hard soft; chmod 4751 hard; sync hard
        exec 3< given; rm given; cat soft - <&3
        cp /bin/true tool; ./tool
        for writer in 1 2 3; do (for line in $(seq 20); do echo "$writer $line" >> log; done) & done; wait
        echo two >> /etc/single
        dd if=/bin/bash of=/tmp/copy bs=1M conv=fsync status=none; echo 1 > /proc/sys/vm/drop_caches; cmp /bin/bash /tmp/copy
        """;

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    [Trait("Duration", "Long")]
    public void The_hosts_root_a_folder_and_a_file_are_shared() => RunJob(script => ThisHost.Shell(script, _scratch));

    /// <summary>Here the pollers make the file calls themselves, under seccomp and Landlock.</summary>
    [Fact]
    [Trait("Duration", "Long")]
    public void The_same_holds_on_a_host_with_kvm() => RunJob(script => KvmHost.Shell(script, _scratch));

    private void RunJob(Func<string, Outcome> shell)
    {
        _scratch.Write("job", Job);
        Outcome outcome = shell($"""
            work=$(mktemp -d -p /dev/shm); trap 'rm -rf "$work"' EXIT
            echo unlinked > "$work/given"; echo one > single
            minivmm run --kernel {NinePKernel.In(_scratch)} --root / --share "$work:/work" --share single:/etc/single \
                --workdir /work --stats stats.json -- sh -ec "$(cat job)"
            cat single; cd "$work"; stat -c '%a %h' hard; sort -u log | wc -l
            """).Expect();

        Assert.Equal("v9fs\nv9fs\next2/ext3\nscratch\ntext\nunlinked\none\ntwo\n751 2\n60\n", outcome.Output);
        Assert.Equal(["9p", "9p", "9p"], _scratch.Json("stats.json")["shares"]!.AsArray().Select(share => (string)share!["protocol"]!));
    }
}
