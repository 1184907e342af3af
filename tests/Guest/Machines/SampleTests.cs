using System.Security.Cryptography;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Disks;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Machines;

public sealed class SampleTests
{
    [Fact]
    public async Task The_sample_boots_linux_and_its_disk_is_exitless()
    {
        const int Blocks = 2048;
        using var scratch = new Scratch();
        byte[] image = RandomNumberGenerator.GetBytes(Blocks * 4096);
        BootFiles kit = await new GuestKit(NullLogger.Instance).PrepareAsync(kernel: null, modules: null, pollingDriver: true, CancellationToken.None);
        string sample = AppContext.BaseDirectory.Replace("MiniVmm.GuestTests", "MiniVmm.Samples.Boot", StringComparison.Ordinal) + "MiniVmm.Samples.Boot.dll";
        const string Script = "mount -t devtmpfs dev /dev; modprobe virtio_mmio; modprobe minivmm_blk; "
            + "echo digest $(dd if=/dev/vda bs=4k iflag=direct | sha256sum); stty sane; poweroff -f";

        // An image on the lab's 9p is not exitless.
        const string InRam = """copy=$(mktemp -p /dev/shm); trap 'rm $copy' EXIT; cp "$1" $copy; sample=$2 kernel=$3; shift 3; dotnet "$sample" "$kernel" $copy "$@" """;

        Outcome outcome = KvmHost.Execute(
            ["/bin/sh", "-ec", InRam, "sh", scratch.Write("disk.img", image), sample, kit.Kernel, $"rdinit=/bin/sh -- -c \"{Script}\"", .. kit.Initrds]).Expect();

        Assert.Equal($"{Convert.ToHexStringLower(SHA256.HashData(image))} -", outcome.Text("digest"));
        Assert.Equal("exitless", outcome.Text("mode"));
        Assert.InRange(outcome.Number("requests"), Blocks, 2 * Blocks);

        // With interrupts, each request would take two exits to the sample's loop.
        Assert.InRange(outcome.Number("exits-served"), 1, Blocks);
    }
}
