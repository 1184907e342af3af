using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

/// <summary>Each test has an empty cache of its own, and a QEMU that notes in the file <c>starts</c> why it was started.</summary>
public sealed class WarmLabTests : IDisposable
{
    private const string OwnCache = Scripts.Eventually + """
        ln -s "$(minivmm kit)" v1
        cat >qemu-system-x86_64 <<QEMU
        #!/bin/sh
        case "\$*" in
            *-incoming*) echo restore >>$PWD/starts; [ ! -e $PWD/refuse ] || exit 1;;
            *share=on,id=memory0*) echo save >>$PWD/starts;;
            *) echo boot >>$PWD/starts;;
        esac
        exec $(command -v qemu-system-x86_64) "\$@"
        QEMU
        chmod +x qemu-system-x86_64
        export MINIVMM_KIT=$PWD PATH=$PWD:$PATH MINIVMM_LAB=always MINIVMM_BOOT=auto

        """;

    private readonly Scratch _scratch = new();

    private string[] Starts => _scratch.Read("starts").Split('\n', StringSplitOptions.RemoveEmptyEntries);

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Two_labs_from_one_state_share_nothing_and_know_the_time()
    {
        _scratch.Write("inside", """
            ls -A /dev/shm; : >/dev/shm/left-over
            cat /proc/sys/kernel/random/boot_id >>drawn; od -An -tx8 -N16 /dev/urandom >>drawn
            sleep 0.01; date +%s%N >inside-time
            dmesg | grep -E 'Call Trace|unstable|detected stall' || true
            """);

        Outcome outcome = Run("""
            minivmm lab -- sh -e inside
            before=$(date +%s%N); minivmm lab -- sh -e inside
            [ "$before" -lt "$(cat inside-time)" ] && [ "$(cat inside-time)" -lt "$(date +%s%N)" ] || echo wrong time
            pgrep -f "path=$PWD/v1" || true
            minivmm kit --prune >pruned; ls states-*
            """);

        Assert.Equal("", outcome.Output + outcome.Error);
        Assert.Equal(["save", "restore", "restore"], Starts);
        Assert.Equal(4, File.ReadLines(_scratch["drawn"]).Distinct().Count());
        Assert.Matches("^Removed [1-9][0-9]+ MiB", _scratch.Read("pruned"));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_killed_save_and_a_damaged_state_are_made_good_and_cold_touches_no_state()
    {
        Run("""
            minivmm lab -- true & eventually grep -qs save starts; kill -KILL $!; wait $! || true
            minivmm lab -- true
            printf damage | dd of="$(echo states-*/lab-*/memory0)" bs=1M seek=16 conv=notrunc status=none
            MINIVMM_BOOT=cold minivmm lab -- true
            minivmm lab -- true
            """);

        Assert.Equal(["save", "save", "restore", "boot", "save", "restore"], Starts);
        Assert.Single(Directory.GetDirectories(Directory.GetDirectories(_scratch.Path, "states-*").Single()));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void An_emulator_that_will_not_restore_costs_one_try()
    {
        Run(": >refuse; minivmm lab -- true; minivmm lab -- true");

        Assert.Equal(["save", "restore", "boot", "boot"], Starts);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Eight_first_runs_at_once_all_succeed_and_one_saves()
    {
        Assert.Equal(8, Run("seq 8 | xargs -P8 -n1 minivmm lab -- echo").Output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Distinct().Count());
        Assert.Single(Starts, "save");
    }

    private Outcome Run(string script) => ThisHost.Shell(OwnCache + script, _scratch, timeout: TimeSpan.FromMinutes(15)).Expect();
}
