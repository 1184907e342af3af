using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Transport;

/// <summary>The polling transport under virtio_blk, which unlike virtio-fs can be suspended, and asks for interrupts after every completion.</summary>
public sealed class StockDriverTests : IDisposable
{
    private const int Reads = 2000;

    private readonly Scratch _scratch = new();

    [Fact]
    public void The_polling_thread_serves_a_stock_driver_through_preemption_a_busy_loop_unplugging_suspending_and_unloading() =>
        Check("mmio");

    [Fact]
    [Trait("Duration", "Long")]
    public void It_does_the_same_on_pci() => Check("pci");

    private void Check(string transport)
    {
        // The spin is fixed and long, so that a host that is slow for a moment does not show as interrupts.
        Outcome guest = KvmHost.Run(
            "--transport", transport, "--cpus", "2", "--tune", "early-completion=off,guest-spin=200000",
            "--disk", "ram=16M", "--stats", _scratch["stats.json"], "--", "sh", "-ec", $$"""
            set -o pipefail
            reads() { dd if=/dev/vda of=/dev/null bs=4k iflag=direct count=$1 2>/dev/null; }
            digest() { dd if=/dev/vda bs=64k count=8 iflag=direct 2>/dev/null | md5sum; }
            intact() { [ "$(digest)" = "$written" ] && echo $1 intact; }
            interrupts() { awk '/LNRO0005|edge +0000:/ { sum += $2 + $3 } END { print sum }' /proc/interrupts; }
            counted() { before=$(interrupts); reads {{Reads}}; echo $1 $(($(interrupts) - before)); }
            pollers() { grep -l mvt-poll /proc/[0-9]*/comm 2>/dev/null | wc -l || true; }

            echo full >/sys/kernel/debug/sched/preempt
            echo 0 >/sys/module/suspend/parameters/pm_test_delay
            head -c 524288 /dev/urandom >/dev/vda; written=$(digest)
            rmmod minivmm_blk; insmod /lib/modules/$(uname -r)/minivmm_mmio.ko disks=1; modprobe virtio_blk
            taskset -p -c 0 $$ >/dev/null
            counted at_first; intact taken; echo pollers $(pollers)

            taskset -c 1 dd if=/dev/vda of=/dev/null bs=4k iflag=direct count=2000 2>/dev/null & reader=$!
            sleep 0.1; echo 0 >/sys/devices/system/cpu/cpu1/online; wait $reader; intact unplugged

            while :; do :; done & loop=$!
            reads 50; intact contended; kill $loop

            echo devices >/sys/power/pm_test; echo freeze >/sys/power/state
            intact resumed; sleep 0.3; counted after_resume

            rmmod minivmm_mmio; intact returned; echo left $(pollers)
            echo splats $(dmesg | grep -c -E 'WARNING:|BUG:|Call Trace')
            """).Expect();

        Assert.All(["taken", "unplugged", "contended", "resumed", "returned"], step => Assert.Equal("intact", guest.Text(step)));
        Assert.All(["at_first", "after_resume"], step => Assert.InRange(guest.Number(step), 0, Reads / 4));
        Assert.Equal((2, 0, 0), (guest.Number("pollers"), guest.Number("left"), guest.Number("splats")));

        // The reads beside the loop, and those after unloading, take interrupts.
        JsonNode disk = _scratch.Json("stats.json")["disks"]![0]!;
        Assert.InRange((long)disk["interrupts"]!, 8, long.MaxValue);
    }

    public void Dispose() => _scratch.Dispose();
}
