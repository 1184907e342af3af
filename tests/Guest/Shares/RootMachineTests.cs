using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary><c>--root /</c> is an ordinary, freshly booted machine, for a caller who has no KVM and is not root.</summary>
public sealed class RootMachineTests : IDisposable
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

        Outcome outcome = AsCaller("""
            cd project
            $become GREETING='passed on' minivmm run --lab always --root / --share . --share /:/host,readonly --stats ../stats.json -- make test
            find . ! -user "$($become id -u)" >&2
            """).Expect();

        Assert.Equal("", outcome.Error);
        Assert.Contains("errors=\"0\" failures=\"0\" skipped=\"0\" tests=\"3\"", _scratch.Read("project/results.xml"));
        Assert.Equal("5\n", ThisHost.Shell("project/sum", _scratch).Expect().Output);
        Assert.Equal(("changed\n", "as it was\n", false), (_scratch.Read("project/seen"), _scratch.Read("beside/kept"), File.Exists(_scratch["beside/new"])));
        Assert.Equal(
            [(".", true), ("/", true), ("/", true)],
            _scratch.Json("stats.json")["shares"]!.AsArray().Select(share => ((string?)share!["name"], (long)share["requests"]! > 0)));
    }

    [Fact]
    public void A_ci_job_finds_what_it_expects_of_a_machine()
    {
        _scratch.Write("job/steps", """
            pwd -P; echo kept > out
            fallocate -l 600M /tmp/big; fallocate -l 600M /opt/big; echo room
            echo written > /tmp/file; sync /tmp/file; echo 1 > /proc/sys/vm/drop_caches; cat /tmp/file
            mkdir /tmp/lower /tmp/upper /tmp/work /tmp/merged
            mount -t overlay -o lowerdir=/tmp/lower,upperdir=/tmp/upper,workdir=/tmp/work overlay /tmp/merged; echo overlay
            cat "$1/file"; rm -r "$1"; mkdir "$1"
            mkdir /sys/fs/cgroup/job; cd /sys/fs/cgroup/job; echo memory.ma[x] pids.ma[x] cpu.weigh[t]
            sudo -n id -u
            grep -c ^root: /etc/shadow
            [ -d /run/systemd/system ] || echo no systemd
            grep -c '^[^ ]* [^ ]* [^ ]* / / [^ ]* shared:' /proc/self/mountinfo
            grep -c '^[0-9a-f]\{32\}$' /etc/machine-id
            grep -o '^dummy\|^veth' /proc/modules
            echo /dev/vd*
            """);

        Outcome outcome = AsCaller("""
            left=$($become mktemp -d -p /tmp); trap 'rm -r "$left"' EXIT
            echo "the host's" > "$left/file"
            cd job; $become mkdir ../temporary
            $become TMPDIR="$OLDPWD/temporary" minivmm run --lab always --root / --share .:/src --modprobe dummy,veth \
                --disk ram=1M --stats ../job.json -- sh -e steps "$left"
            cat out "$left/file"; ls -A ../temporary
            """).Expect();

        Assert.Equal("", outcome.Error);
        Assert.Equal(
            [
                "/src", "room", "written", "overlay", "the host's", "memory.max pids.max cpu.weight", "0", "1", "no systemd", "1", "1",
                "veth", "dummy", "/dev/vda", "kept", "the host's",
            ],
            outcome.Output.Split('\n', StringSplitOptions.RemoveEmptyEntries));
        Assert.Single(_scratch.Json("job.json")["disks"]!.AsArray());
    }

    [Theory]
    [InlineData("nobody", "65534")]
    [InlineData("54321", "54321")]
    public void A_named_user_has_sudo(string user, string number)
    {
        Outcome outcome = AsCaller($"""
            $become minivmm run --lab always --root / --share . --user {user} -- sh -ec 'id -u; sudo -n id -u; touch /run/user/{number}/mine'
            """).Expect();

        Assert.Equal(($"{number}\n0\n", ""), (outcome.Output, outcome.Error));
    }

    [Fact]
    public void An_unknown_module_ends_the_run_before_its_command()
    {
        Outcome outcome = AsCaller("$become minivmm run --lab always --root / --modprobe no_such_thing -- echo ran").Expect(125);

        Assert.Equal("", outcome.Output);
        Assert.Contains("cannot load the module 'no_such_thing': its kernel has no such module. Check the name", outcome.Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Podman_runs_a_container_with_no_set_up()
    {
        Outcome outcome = AsCaller("""
            mkdir -p image/bin; cp /bin/busybox image/bin; tar -C image -cf image.tar .
            $become minivmm run --lab always --root / --share . -- sh -ec '
                podman import -q image.tar tiny > /dev/null
                podman run --memory 64m tiny /bin/busybox sh -c "echo \$\$; busybox stat -fc %t /; busybox cat /sys/fs/cgroup/memory.max; busybox ls /sys/class/net"'
            """).Expect();

        const string OverlayMagic = "794c7630";
        Assert.Equal($"1\n{OverlayMagic}\n67108864\neth0\nlo\n", outcome.Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_published_port_follows_the_guests_nat()
    {
        Outcome outcome = AsCaller(Scripts.Eventually + """
            $become minivmm run --lab always --root / --share . -p 0:80 -- sh -ec '
                /usr/sbin/iptables -t nat -A PREROUTING -p tcp --dport 80 -j REDIRECT --to-port 81
                touch ruled; exec busybox nc -l -p 81 -e echo led on' 2> notices &
            eventually test -e ruled
            port=$(grep -o '127.0.0.1:[0-9]*' notices | cut -d : -f 2)
            eventually sh -c "busybox nc 127.0.0.1 $port 2> /dev/null | grep led"
            wait $!
            """).Expect();

        Assert.Equal("led on\n", outcome.Output);
    }

    private Outcome AsCaller(string script) => ThisHost.Shell(Scripts.AsOrdinaryUser + script, _scratch);
}
