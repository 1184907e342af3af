using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Cli;

public sealed class SuspensionTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [Trait("Duration", "Long")]
    [InlineData("always")]
    [InlineData("never")]
    public void A_busy_guest_takes_no_stop_of_its_job_for_a_stall_and_keeps_the_date(string lab)
    {
        _scratch.Write("job", """
            echo 2 > /proc/sys/kernel/watchdog_thresh; echo 3 > /sys/module/rcupdate/parameters/rcu_cpu_stall_timeout
            while :; do :; done &
            echo busy; read -r resumed; sleep 2
            [ "$(date +%s)" -ge "$resumed" ] && echo on time
            """);

        // Linux stops only a job that a shell with job control could resume.
        _scratch.Write("host", Scripts.Eventually + $"""
            set -m
            (eventually test -s resumed; cat resumed) | minivmm run --lab {lab} --fail-on-warning -- sh -c "$(cat job)" > output &
            set +m
            eventually grep -q busy output; kill -TSTP $!
            eventually grep -q '^State:.T' /proc/$!/status; sleep 6
            kill -CONT $!; date +%s > resumed
            eventually grep -q '^State:.[^T]' /proc/$!/status
            wait -f $!; cat output
            """);

        Outcome outcome = lab == "always" ? ThisHost.Shell("bash -e host", _scratch) : KvmHost.Shell("bash -e host", _scratch);

        Assert.Equal("busy\non time\n", outcome.Expect().Output);
    }
}
