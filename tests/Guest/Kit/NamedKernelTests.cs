using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kit;

[Trait("Duration", "Long")]
public sealed class NamedKernelTests
{
    private const string Survey = "--disk null=1M -- sh -ec 'uname -r; basename $(readlink /sys/block/vda/device/driver); modprobe veth; ls /sys/bus/platform/drivers'";

    [Fact]
    public void A_series_has_its_modules_and_both_polling_drivers()
    {
        using var scratch = new Scratch();
        ThisHost.Minivmm("kit", "--kernel", "6.1").Expect();

        Outcome outcome = KvmHost.Shell($"mkdir 6.1; minivmm run --kernel 6.1 --share .:/mnt {Survey}", scratch).Expect();

        Assert.Matches(@"(?s)\A6\.1\.\S+\nminivmm_blk\n.*minivmm.mmio", outcome.Output);
        Assert.Empty(outcome.Error);
    }

    [Fact]
    public void A_series_with_no_polling_driver_runs_and_says_so_once()
    {
        ThisHost.Minivmm("kit", "--kernel", "5.10").Expect();

        Outcome outcome = KvmHost.Shell($"minivmm run --kernel 5.10 {Survey}").Expect();

        Assert.Matches(@"\A5\.10\.\S+\nvirtio_blk\n", outcome.Output);
        Assert.Contains("stock driver", Assert.Single(outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
    }

    [Fact]
    public void A_matrix_passes_from_the_oldest_series_to_the_latest_and_all_but_the_oldest_are_exitless()
    {
        ThisHost.Minivmm("kit", "--kernel", "5.10", "--kernel", "6.1", "--kernel", "latest").Expect();

        Outcome outcome = ThisHost.Shell("""
            minivmm matrix --kernel 5.10 --kernel 6.1 --kernel 6.12 --kernel latest --fail-on-warning --timeout 200 --disk ram=8M -- \
                sh -ec 'seq 100000 >/data; dd if=/data of=/dev/vda conv=fsync; echo 3 >/proc/sys/vm/drop_caches; cmp -n 500000 /data /dev/vda' 2>&1
            """, timeout: TimeSpan.FromMinutes(15)).Expect();

        Assert.Matches(@"\n5\.10 +5\.10\.\S+ +(?!exitless)\S+ +passed", outcome.Output);
        Assert.All(["6.1", "6.12", "latest"], name => Assert.Matches($@"\n{name} +\S+ +exitless +passed", outcome.Output));
    }

    [Fact]
    public void A_module_of_ones_own_builds_for_the_latest_kernel_and_loads_beside_both_polling_drivers()
    {
        using var scratch = new Scratch();
        scratch.Write("Kbuild", "obj-m := mine.o\n");
        scratch.Write("mine.c", """
            #include <linux/module.h>
            static int answer = 42;
            module_param(answer, int, 0444);
            MODULE_DESCRIPTION("A test");
            MODULE_LICENSE("GPL");
            """);

        Outcome outcome = ThisHost.Shell("""
            env -u MAKEFLAGS make -s -C "$(minivmm kit --kernel latest --headers)" M="$PWD" KCFLAGS=-Werror modules
            minivmm run --kernel latest --timeout 200 --fail-on-warning --share .:/mnt --disk null=1M --stats stats.json -- \
                sh -ec 'insmod /mnt/mine.ko; cat /sys/module/mine/parameters/answer; dd if=/dev/vda of=/dev/null bs=512 iflag=direct'
            """, scratch, timeout: TimeSpan.FromMinutes(15)).Expect();

        Assert.Equal("42\n", outcome.Output);
        Assert.Equal("exitless", (string?)scratch.Json("stats.json")["disks"]![0]!["mode"]);
        Assert.Equal("exitless", (string?)scratch.Json("stats.json")["shares"]![0]!["mode"]);
    }

    [Fact]
    public void A_host_with_other_compilers_builds_both_drivers()
    {
        using var scratch = new Scratch();

        string built = ThisHost.Shell($$"""
            mkdir bin; ln -s /usr/bin/* bin; ln -sf /usr/sbin/modinfo bin; rm -f bin/x86_64-linux-gnu-* bin/gcc-* bin/dpkg*
            PATH=$PWD/bin '{{Repository.Root}}/images/build-driver.sh' out '{{KitFiles.KernelFolder}}/headers' >&2
            ls out
            """, scratch).Expect().Output;

        Assert.Equal("initramfs.cpio\nminivmm_blk.ko\nminivmm_mmio.ko\n", built);
    }
}
