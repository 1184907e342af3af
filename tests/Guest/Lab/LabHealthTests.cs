using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;
using MiniVmm.Lab;

namespace MiniVmm.GuestTests.Lab;

public sealed class LabHealthTests
{
    [Fact]
    public void A_lab_that_dies_ends_the_run_with_its_last_kernel_lines()
    {
        Outcome outcome = ThisHost.Minivmm("lab", "--", "sh", "-c", "echo c >/proc/sysrq-trigger").Expect(125);

        Assert.Contains("The lab died", outcome.Error);
        Assert.Contains("Kernel panic - not syncing: sysrq triggered crash", outcome.Error);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task A_lab_that_freezes_is_ended_and_blamed()
    {
        var options = new LabOptions { Patience = TimeSpan.FromSeconds(5) };
        await using LabHost lab = await LabStarter.StartAsync(options, new GuestKit(NullLogger.Instance), NullLogger.Instance, default);

        // Nothing wakes it from this suspend.
        using AgentCommand freeze = lab.Agent.Start(CommandRequest.Of("sh", "-c", "echo '<0>last words' >/dev/kmsg; echo freeze >/sys/power/state"));
        var failure = await Assert.ThrowsAsync<MiniVmmException>(() => lab.WatchAsync(freeze.Exited));

        Assert.Contains("The lab froze", failure.Message);
        Assert.Contains("last words", failure.Message);
    }

    [Fact]
    public void A_lab_does_not_outlive_a_killed_caller_even_when_it_cannot_react()
    {
        using var scratch = new Scratch();

        ThisHost.Shell("""
            minivmm lab -- sh -c ': >started; sleep 1000' & caller=$!
            until [ -e started ]; do kill -0 $caller; sleep 0.1; done
            emulator=$(pgrep -P $caller qemu-system)
            kill -STOP $emulator
            kill -KILL $caller
            while grep -qs '^State:.[^Z]' /proc/$emulator/status; do sleep 0.1; done
            """, scratch).Expect();
    }

    [Fact]
    public void An_emulator_that_cannot_start_is_reported_in_its_own_words()
    {
        using var scratch = new Scratch();
        scratch.Write("qemu-system-x86_64", "#!/bin/sh\necho no such accelerator >&2; exit 1\n");

        Outcome outcome = ThisHost.Shell("chmod +x qemu-system-x86_64; PATH=$PWD:$PATH minivmm lab -- true", scratch).Expect(125);

        Assert.Contains("no such accelerator", outcome.Error);
    }
}
