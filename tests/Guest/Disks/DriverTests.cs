using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

/// <summary>The guest's drivers. A boot takes seconds, so each one checks several things.</summary>
public sealed class DriverTests : IDisposable
{
    private const string Tools = """
        set -o pipefail
        reads() { dd if=$1 of=/dev/null bs=4k iflag=direct count=$2 2>/dev/null; }
        digest() { dd if=$1 bs=1M count=2 iflag=direct 2>/dev/null | md5sum; }
        counters() { for name in $(ls /sys/block/$1/completions); do echo $2$name $(cat /sys/block/$1/completions/$name); done; }
        driver() { basename $(readlink /sys/block/vda/device/driver); }

        """;

    private readonly Scratch _scratch = new();

    [Theory]
    [InlineData("6.1")]
    [InlineData("6.12")]
    [Trait("Duration", "Long")]
    public void The_driver_builds_without_warnings(string series)
    {
        string headers = series == "6.12" ? $"{KitFiles.KernelFolder}/headers" : "kernel/headers";
        if (series == "6.1")
        {
            ThisHost.Shell($"'{Repository.Root}/images/fetch-kernel.sh' kernel {series} headers", _scratch).Expect();
        }

        Outcome build = ThisHost.Shell($"KCFLAGS='-Wall -Werror' '{Repository.Root}/images/build-driver.sh' built '{headers}' >&2; /usr/sbin/modinfo -F vermagic built/*.ko", _scratch).Expect();

        Assert.StartsWith($"{series}.", build.Output, StringComparison.Ordinal);
        Assert.True(File.Exists(_scratch["built/minivmm_mmio.ko"]), build.Error);
        Assert.DoesNotContain("warning", build.Error, StringComparison.OrdinalIgnoreCase);
    }

    [Fact]
    public void The_driver_survives_idleness_a_busy_loop_preemption_suspending_unplugging_timeouts_reloading_and_a_stopped_device()
    {
        string slow = _scratch.Write("slow.img", new byte[32 << 20]);

        // Linux looks for overdue requests only on whole seconds.
        string[] disks = ["--disk", "ram=64M", "--disk", $"{slow},direct", "--fault", "vdb:delay,time=3s,sectors=60000-60007"];
        Outcome guest = Run(["--cpus", "2", "--append", "iomem=relaxed", .. disks], """
            head -c 2097152 /dev/urandom | dd of=/dev/vda bs=1M iflag=fullblock oflag=direct 2>/dev/null
            written=$(digest /dev/vda)
            intact() { [ "$(digest /dev/vda)" = "$written" ] && echo $1 intact; }

            taskset -p -c 0 $$ >/dev/null
            reads /dev/vda 5000; counters vda
            sleep 1; intact idle

            while :; do :; done & loop=$!
            reads /dev/vda 500; reads /dev/vdb 50; intact contended; kill $loop

            echo full >/sys/kernel/debug/sched/preempt
            while :; do :; done & loop=$!
            reads /dev/vdb 30 & reads /dev/vdb 30; wait $!; intact preempted; kill $loop

            echo 0 >/sys/module/suspend/parameters/pm_test_delay; echo devices >/sys/power/pm_test
            reads /dev/vda 4000 & echo freeze >/sys/power/state; wait $!
            reads /dev/vdb 5; intact resumed

            taskset -c 1 dd if=/dev/vda of=/dev/null bs=4k iflag=direct count=16000 2>/dev/null & reader=$!
            sleep 0.2; echo 0 >/sys/devices/system/cpu/cpu1/online; wait $reader
            echo 1 >/sys/devices/system/cpu/cpu1/online
            taskset -p -c 1 $$ >/dev/null; reads /dev/vdb 20; intact replugged
            echo pollers $(for pid in $(grep -l 'mvb-poll/1' /proc/*/comm | cut -d/ -f3); do sed -n 's/Cpus_allowed_list:.//p' /proc/$pid/status; done | sort)

            echo 1 >/sys/block/vdb/queue/io_timeout
            dd if=/dev/zero of=/dev/vdb bs=4k seek=7500 count=1 oflag=direct conv=fsync 2>/dev/null
            echo overdue $(dmesg | grep -c overdue)

            # A queue of three entries makes the device stop and ask for a reset.
            registers=0x$(grep -m1 LNRO0005 /proc/iomem | tr -d ' ' | cut -d- -f1)
            for write in 0x30:1 0x44:0 0x38:3 0x44:1; do devmem $((registers + ${write%:*})) 32 ${write#*:}; done
            echo 100 >/sys/block/vda/queue/io_timeout
            reads /dev/vda 1 || echo stopped failed

            module=/lib/modules/$(uname -r)/minivmm_blk.ko
            for round in 1 2; do rmmod minivmm_blk; insmod $module; done; intact reloaded
            rmmod minivmm_blk; modprobe virtio_blk; intact $(driver)
            echo splats $(dmesg | grep -c -E 'WARNING:|BUG:|Call Trace')
            """);

        Assert.All(["idle", "contended", "preempted", "resumed", "replugged", "reloaded", "virtio_blk"], step => Assert.Equal("intact", guest.Text(step)));
        Assert.InRange(guest.Number("by_submitter"), 1, long.MaxValue);
        Assert.InRange(guest.Number("locks_in_vain"), 0, 500);
        Assert.Equal("0 1", guest.Text("pollers"));
        Assert.InRange(guest.Number("overdue"), 1, long.MaxValue);
        Assert.Equal("failed", guest.Text("stopped"));
        Assert.Equal(0, guest.Number("splats"));
    }

    [Fact]
    public void Without_early_completion_the_poller_ends_the_requests_and_without_the_peek_it_locks_in_vain()
    {
        string slow = _scratch.Write("slow.img", new byte[1 << 20]);

        Outcome guest = Run(
            ["--tune", "early-completion=off,peek=off,guest-spin=200000", "--disk", $"{slow},direct"], "reads /dev/vda 200; counters vda");

        Assert.Equal(0, guest.Number("by_submitter"));
        Assert.InRange(guest.Number("by_poller"), 1, long.MaxValue);
        Assert.InRange(guest.Number("locks_in_vain"), 200, long.MaxValue);
    }

    [Theory]
    [InlineData("exitless", "host-poll")]
    [InlineData("host-poll", "host-poll")]
    [InlineData("interrupt", "interrupt")]
    [Trait("Duration", "Long")]
    public void The_stock_driver_works_with_poll_queues_and_the_stats_name_the_mode_in_effect(string mode, string inEffect)
    {
        GuestProgram.Build("polled_read", _scratch);

        Outcome guest = Run(
            [
                "--io", mode, "--cpus", "2", "--append", "module_blacklist=minivmm_blk virtio_blk.poll_queues=1", "--disk", "ram=8M",
                "--copy-in", $"{_scratch["polled_read"]}:/bin/polled_read", "--stats", _scratch["stats.json"],
            ],
            """
            head -c 1048576 /dev/urandom | tee /tmp/data >/dev/vda; sync
            polled_read /dev/vda 256 | cmp - /tmp/data
            echo driver $(driver) $(cat /sys/block/vda/queue/io_poll)
            """);

        Assert.Equal("virtio_blk 1", guest.Text("driver"));
        var disk = _scratch.Json("stats.json")["disks"]![0]!;
        Assert.Equal(inEffect, (string?)disk["mode"]);
        Assert.InRange((long)disk["interrupts"]!, 1, (long)disk["requests"]! - 200);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Where_the_device_has_no_flag_page_the_driver_works_by_interrupts()
    {
        ThisHost.Shell($"'{Repository.Root}/images/build-driver.sh' . '{KitFiles.KernelFolder}/headers'", _scratch).Expect();

        Outcome guest = Run(["--io", "interrupt", "--disk", "ram=8M", "--copy-in", $"{_scratch["minivmm_blk.ko"]}:/driver.ko"], """
            head -c 2097152 /dev/urandom >/dev/vda; written=$(digest /dev/vda)
            rmmod virtio_blk; insmod /driver.ko
            [ "$(digest /dev/vda)" = "$written" ]
            reads /dev/vda 100; counters vda
            """);

        Assert.InRange(guest.Number("by_interrupt"), 100, 200);
        Assert.Equal(0, guest.Number("by_submitter") + guest.Number("by_poller"));
    }

    public void Dispose() => _scratch.Dispose();

    private static Outcome Run(string[] options, string script) => KvmHost.Run([.. options, "--", "sh", "-ec", Tools + script]).Expect();
}
