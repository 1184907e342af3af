using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.PowerCuts;

/// <summary><c>minivmm powercut</c> and <c>--fault</c>, as they are typed.</summary>
public sealed class PowerCutTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void An_ordinary_user_with_no_kvm_finds_a_lost_update_and_opens_its_state()
    {
        Outcome outcome = ThisHost.Shell("mkfs.ext4 -q data.img 16M > /dev/null; cp data.img before.img; mkdir tmp\n" + Scripts.AsOrdinaryUser + """
            status=0
            $become TMPDIR="$PWD/tmp" minivmm powercut --lab always --disk data.img --output out --log-writes log --setup 'mount /dev/vda /mnt; echo old > /mnt/f' \
                --check 'mount /dev/vda /mnt; echo "holds $(cat /mnt/f)"; ! grep -q saved $MINIVMM_PRINTED || grep -q new /mnt/f' \
                -- sh -ec 'echo new > /mnt/t; sync /mnt/t; mv /mnt/t /mnt/f; echo saved' || status=$?
            $become out/finding-1/shell check || echo "again $?"
            cmp data.img before.img; rmdir tmp; exit $status
            """, _scratch).Expect(1);

        Assert.Equal("saved\nholds old\nagain 1\n", outcome.Output);
        Assert.Contains("The last line printed was \"saved\"", outcome.Error);
        JsonNode finding = Assert.Single(_scratch.Json("out/powercut.json")["findings"]!.AsArray())!;
        Assert.Equal(("failed", 1, "holds old\n"), ((string?)finding["verdict"], (int)finding["status"]!, (string?)finding["check_output"]));
        Assert.Contains("/mnt/f is still the earlier file. /mnt/t was renamed to it at step 4, and its folder was never synced", outcome.Error);
        Assert.Equal("/mnt/f", (string?)finding["files"]![0]!["path"]);
        Assert.InRange((int)finding["lost_writes"]!, 0, 1);
        Assert.Contains("The power is cut", _scratch.Read("out/powercut.html"));
        Assert.StartsWith("rhswfsj", _scratch.Read("log"));
    }

    [Fact]
    public void A_fresh_file_system_shows_the_empty_file_after_a_rename()
    {
        Outcome outcome = ThisHost.Shell(Scripts.AsOrdinaryUser + """
            $become minivmm powercut --fs ext4 --user nobody --check '[ ! -e /mnt/f ] || grep -q new /mnt/f' \
                -- sh -ec 'echo new > /mnt/t; mv /mnt/t /mnt/f; sync /mnt/f /mnt'
            """, _scratch).Expect(1);

        Assert.Contains("Finding 1, on ext4:\n  /mnt/f is empty, and lacks 4 bytes.", outcome.Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_signal_ends_the_search_with_a_report()
    {
        Outcome outcome = ThisHost.Shell(Scripts.Eventually + """
            mkdir tmp
            TMPDIR=$PWD/tmp minivmm powercut --fs ext4 --fs btrfs --jobs 2 --states 100000 --check 'sleep 0.1' \
                -- sh -c 'for n in $(seq 200); do echo $n > /mnt/f; sync /mnt/f; done' 2> said &
            eventually grep -q 'to go' said
            kill $!; status=0; wait $! || status=$?
            cat said; rmdir tmp; exit $status
            """, _scratch).Expect(143);

        Assert.Matches(@"ext4: The check passed until the test was stopped: .* \d+ of the [\d,]+ possible moments.*\nbtrfs: No verdict", outcome.Output);
        JsonNode report = _scratch.Json("powercut-results/powercut.json");
        Assert.Equal(("stopped", false), ((string?)report["ended_by"], (bool)report["passed"]!));
        Assert.InRange((int)report["moments"]!["tried"]!, 1, (int)report["moments"]!["total"]! - 1);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_workload_can_still_use_ptrace_itself()
    {
        Outcome outcome = ThisHost.Shell("""
            minivmm powercut --fs ext4 --copy-in /usr/bin/strace:/bin/strace --check '! grep -q saved $MINIVMM_PRINTED || test -s /mnt/f' \
                -- strace -e trace=exit_group sh -c 'date > /mnt/f; echo saved; sync'
            """, _scratch).Expect(1);

        Assert.Contains("+++ exited with 0 +++", outcome.Error);
        Assert.Contains("cannot be named, since the workload's calls were not all followed: it uses ptrace itself", outcome.Error);
    }

    /// <summary>The check fails if a line comes too early or too late, or if it meets anything that an earlier check left.</summary>
    [Fact]
    public void Each_check_gets_exactly_what_was_printed_and_a_fresh_guest()
    {
        _scratch.Write("check", """
            set -e
            stored=$(head -c 1 /dev/vda | tr '\0' 0)
            [ $(grep -c done $MINIVMM_PRINTED) -le $stored ]
            [ $(grep -c begun $MINIVMM_PRINTED) -ge $stored ]
            for file in /left /tmp/left /dev/shm/left /mnt/left; do [ ! -e $file ]; : > $file; done
            if pidof sleep; then exit 1; fi
            mount -t tmpfs none /mnt
            printf 9 > /dev/vda
            sleep 1000 < /dev/vda &
            """);

        Outcome outcome = KvmHost.Shell("""
            minivmm powercut --cpus 2 --user nobody --disk ram=1M --setup 'chmod 666 /dev/vda' --check "$(cat check)" -- sh -ec '
                for n in 1 2 3; do echo begun; printf $n | dd of=/dev/vda conv=sync,fsync oflag=direct 2> /dev/null; echo done > /dev/stdout; done'
            """, _scratch).Expect();

        Assert.Contains("The check passed: tried all 8 different states", outcome.Error);
        Assert.DoesNotContain("new guest", outcome.Error);
    }

    [Theory]
    [InlineData("--check true -- true", "There is no disk")]
    [InlineData("--disk data.img -- true", "There is no check")]
    [InlineData("--disk data.img --check true", "There is no workload")]
    [InlineData("--disk data.img,readonly --check true -- true", "keeps no writes")]
    [InlineData("--disk absent.img --check true -- true", "no such file")]
    [InlineData("--disk data.img --check true --states 0 -- true", "--states 0")]
    [InlineData("--disk data.img --check true --output data.img -- true", "cannot be written")]
    [InlineData("--disk data.img --check true --log-writes data.img -- true", "would overwrite")]
    [InlineData("--disk data.img --check true --fault vdb:corrupt -- true", "no such disk")]
    [InlineData("--fs zfs --check true -- true", "Give ext4, xfs or btrfs")]
    [InlineData("--fs ext4 --disk data.img --check true -- true", "would not be tested")]
    [InlineData("--fs xfs --size 64M --check true -- true", "at least 300 MiB")]
    [InlineData("--disk data.img --size 1G --check true -- true", "Add --fs")]
    [InlineData("--disk data.img,block_size=4096 --tear 512 --check true -- true", "at least 4096")]
    [InlineData("--fs ext4 --tear 1000 --check true -- true", "a power of two")]
    [InlineData("--fs ext4 --jobs 0 --check true -- true", "--jobs 0")]
    [InlineData("--fs ext4 --fail-each read --check true -- true", "Give write or flush")]
    public void Bad_input_is_refused_before_anything_is_written(string arguments, string cause)
    {
        string disk = _scratch.Write("data.img", new byte[1 << 20]);

        Assert.Contains(cause, Assert.Single(ThisHost.Shell($"minivmm powercut {arguments}", _scratch).Expect(125).Error.TrimEnd().Split('\n')));
        Assert.Equal([disk], Directory.GetFileSystemEntries(_scratch.Path));
    }

    [Fact]
    public async Task The_library_fails_a_disk_and_cuts_the_power_in_mid_run()
    {
        string image = _scratch.Write("data.img", new byte[1 << 20]);
        await using VirtualMachine vm = await VirtualMachine.StartAsync(new VmOptions
        {
            Disks = [DiskSpec.File(image)],
            Faults = [new DiskFault("vda", DiskFaultKind.ReadError) { Sectors = (0, 0), Count = 1 }],
        });
        async Task<int> Run(string script) => (await vm.RunAsync("sh", "-ec", script)).ExitStatus;
        const string Read = "dd if=/dev/vda of=/dev/null bs=4k count=1 iflag=direct", Write = "echo flushed | dd of=/dev/vda conv=sync,fsync";

        Assert.Equal((1, 0), (await Run(Read), await Run(Read)));
        await vm.SetFaultsAsync([DiskFault.Parse("vda:write-error"), DiskFault.Parse("vda:delay,time=20ms")]);
        Assert.Equal(1, await Run(Write));
        await vm.SetFaultsAsync([]);
        Assert.Equal(0, await Run($"{Write}; exec 3<> /dev/vda; sleep 1000 > /dev/null 2>&1 & echo cached >&3"));
        await vm.CutPowerAsync();

        Assert.StartsWith("flushed\n", _scratch.Read("data.img"));
        await Assert.ThrowsAsync<ObjectDisposedException>(() => vm.RunAsync("true"));
    }

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("--setup 'echo no room >&2; exit 3' --check true -- true", "no room\nminivmm: The set-up failed with status 3")]
    [InlineData("--check true -- absent", "The workload failed with status 127")]
    [InlineData("--check true -- echo hello", "The workload wrote nothing to /dev/vda")]
    [InlineData("--check true --timeout 5s -- sleep 1000", "The workload did not end within 5 s")]
    [InlineData("--check true -- yes", "limit of 16 MiB printed")]
    [InlineData("--check 'echo why; false' -- sh -c 'date > /dev/vda'", "This is a bad check")]
    public void A_test_that_cannot_tell_anything_says_why(string arguments, string words)
    {
        Assert.Contains(words, KvmHost.Shell($"minivmm powercut --disk ram=1M {arguments} > /dev/null", _scratch).Expect(125).Error);
        Assert.Empty(Directory.GetFileSystemEntries(_scratch.Path));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task A_check_that_hangs_or_crashes_is_a_finding_and_spoils_no_other()
    {
        PowerCutReport report = await PowerCutTest.RunAsync(new PowerCutOptions
        {
            Machine = new VmOptions { Disks = [DiskSpec.Ram(1 << 20)] },
            Workload = new GuestCommand("sh", "-ec", "for word in hang fine boom last; do echo $word | dd of=/dev/vda conv=sync,fsync oflag=direct; done"),
            Check = "case $(head -c 4 /dev/vda) in hang) echo stuck; sleep 1000;; boom) echo c > /proc/sysrq-trigger;; esac",
            CheckTimeout = TimeSpan.FromSeconds(10),
            Findings = 5,
        });

        Assert.Equal((5, true, 2), (report.StatesTried, report.TriedAll, report.Findings.Count));
        Assert.Contains(report.Findings, finding => $"{finding}".Contains("The check hung") && finding.CheckOutput == "stuck\n");
        Assert.Contains(report.Findings, finding => $"{finding}".Contains("crashed its guest") && finding.CheckOutput.Contains("Kernel panic"));
    }
}
