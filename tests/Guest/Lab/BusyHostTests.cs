using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Lab;

/// <summary>A run's own lab on a host that is short of cores.</summary>
public sealed class BusyHostTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_busy_guest_takes_few_ticks_and_an_idle_one_wakes_for_each_timer()
    {
        // Each part lasts for a fixed time on the guest's clock, in hundredths of a second, and counts what happens in it.
        _scratch.Write("guest", """
            now() { read -r up _ </proc/uptime; now=${up%.*}${up#*.}; }
            work() { now; end=$((now + $1)); while [ $now -lt $end ]; do now; done; }
            ticks() { awk '$1 == "LOC:" { print $2 }' /proc/interrupts; }
            work 100
            before=$(ticks); work 150; echo ticks $(($(ticks) - before))

            mkfifo /never; exec 3<>/never
            now; end=$((now + 100)); naps=0
            while [ $now -lt $end ]; do read -r -t 0.002 _ <&3 || naps=$((naps + 1)); now; done
            echo naps $naps
            """);

        Outcome outcome = ThisHost.Shell("""
            core=$(taskset -pc $$ | sed 's/.*: //; s/[-,].*//')
            minivmm run --lab always -- true
            taskset -c $core sh -c 'while :; do :; done' & trap "kill $!" EXIT
            taskset -c $core minivmm run --lab always -- sh -c "$(cat guest)"
            """, _scratch).Expect();

        // With exact timers there would be 375 ticks, or as many as the guest gets turns on the core.
        Assert.InRange(outcome.Number("ticks"), 1, 110);

        // Timers that were put off while idle too would allow 25 naps.
        Assert.InRange(outcome.Number("naps"), 35, 500);
    }
}
