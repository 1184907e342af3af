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
