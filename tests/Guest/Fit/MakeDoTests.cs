using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Fit;

/// <summary>Kernels that lack something: what a guest gets in its place, and what a user is told.</summary>
public sealed class MakeDoTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    /// <summary>It has what <c>make defconfig</c> gives: no virtio-mmio, virtio-fs or overlayfs.</summary>
    [Fact]
    public async Task A_kernel_with_only_pci_and_9p_runs_on_a_root_folder_with_a_share_a_disk_and_a_network()
    {
        string kernel = LesserKernel.Denying(_scratch, "VIRTIO_FS");
        await LesserKernel.WithholdAllButAsync(_scratch, kernel, "9p", "9pnet", "9pnet_virtio", "netfs", "virtio_net", "net_failover", "failover");
        _scratch.Write("image/etc/passwd", "root:x:0:0::/root:/bin/sh\n");
        _scratch.Write("image/etc/kept", "kept\n");
        _scratch.Write("job", """
            for folder in / /tmp /etc /var/log /root /root/.cache; do echo new > $folder/new; done
            echo more >> /etc/passwd; cat /etc/kept /work/given; echo back > /work/taken
            touch /bin/new 2> /dev/null || echo refused
            dd if=/dev/vda of=/dev/null bs=4k count=200 iflag=direct 2> /dev/null
            ping -c 1 10.0.2.2 > /dev/null
            for function in /sys/bus/pci/devices/*/driver; do basename $(readlink $function); done
            # Busybox's modprobe offers a compressed module as it is before it unpacks it.
            dmesg -r | grep '^<[0-3]>' | grep -v 'Invalid ELF header magic' || true
            """);
        ThisHost.Shell("""
            mkdir -p work image/bin image/var/log image/root/.cache; echo given > work/given; cd image/bin; cp /bin/busybox .
            for tool in sh cat touch dd ping basename readlink dmesg grep; do ln -s busybox $tool; done
            """, _scratch).Expect();

        Outcome outcome = KvmHost.Shell("""
            minivmm run --kernel vmlinux-less --modules modules --root image --share work:/work --disk ram=1M --net --stats stats.json -- sh -ec "$(cat job)"
            """, _scratch).Expect();

        // The disk and the channel stay on the stock transport, and the two shares and the card leave it.
        Assert.Equal("kept\ngiven\nrefused\nvirtio-pci\nvirtio-pci\nminivmm_mmio\nminivmm_mmio\nminivmm_mmio\n", outcome.Output);
        Assert.Matches("^minivmm: This kernel has no virtio-fs and no overlayfs, so shares use 9p and the root is read-only .*\n$", outcome.Error);
        Assert.Equal(("back\n", "root:x:0:0::/root:/bin/sh\n"), (_scratch.Read("work/taken"), _scratch.Read("image/etc/passwd")));
        JsonNode stats = _scratch.Json("stats.json");
        JsonNode[] devices = [stats["disks"]![0]!, stats["shares"]![0]!, stats["shares"]![1]!, stats["net"]!];
        Assert.Equal(("pci", "9p"), ((string?)stats["transport"], (string?)stats["shares"]![0]!["protocol"]));
        Assert.All(devices, device => Assert.Equal("exitless", (string?)device["mode"]));
    }

    [Fact]
    public void A_kernel_that_cannot_work_is_refused_before_the_boot_and_the_doctor_agrees()
    {
        string kernel = LesserKernel.Denying(_scratch, "DEVTMPFS");

        Outcome run = ThisHost.Minivmm("run", "--kernel", kernel, "--", "true").Expect(125);
        Outcome doctor = ThisHost.Minivmm("doctor", "--kernel", kernel).Expect(125);

        Assert.EndsWith("it has no devtmpfs. Add these lines to its config, and build it again:\nCONFIG_DEVTMPFS=y\n", run.Error);
        Assert.EndsWith("config:\n\nCONFIG_DEVTMPFS=y\n", doctor.Output);
        Assert.DoesNotContain("lacks", ThisHost.Minivmm("doctor", "--kernel", "6.12").Expect().Output);
    }

    /// <summary>The loop keeps the kernel's own threads from passing input on, so that only the host's restraint saves it.</summary>
    [Fact]
    [Trait("Duration", "Long")]
    public async Task With_no_virtio_console_every_byte_crosses_a_serial_port_also_after_a_checkpoint()
    {
        byte[] bytes = new byte[96 << 10];
        new Random(1).NextBytes(bytes);
        _scratch.Write("given", bytes);
        string kernel = LesserKernel.Denying(_scratch, "VIRTIO_CONSOLE");

        Outcome outcome = ThisHost.Shell($$"""
            minivmm run --kernel {{kernel}} --stats stats.json -- sh -c 'chrt -f 50 timeout 3 sh -c "while :; do :; done" 2> /dev/null & cat; exit 7' < given
            """, _scratch, timeout: TimeSpan.FromMinutes(10)).Expect(7);

        Assert.Equal(bytes, outcome.OutputBytes);
        Assert.Contains("no virtio console, so commands go over a slow serial port", outcome.Error);

        await using VirtualMachine first = await VirtualMachine.StartAsync(new() { Kernel = kernel });
        await first.RunAsync("sh", "-c", "echo saved > /word");
        using Checkpoint checkpoint = await first.TakeCheckpointAsync();
        await using VirtualMachine second = await checkpoint.StartAsync();
        Assert.Equal($"saved\n{new string('x', 20_000)}", (await second.RunAsync("sh", "-c", "cat /word; printf $0", new string('x', 20_000))).Output);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void A_kernel_that_hangs_gets_a_deadline_and_a_diagnosis()
    {
        // With no init to run, it panics, and this keeps it from resetting.
        Outcome outcome = ThisHost.Shell("""
            MINIVMM_BOOT_TIMEOUT=40 minivmm run --kernel 6.12 --append 'noinitrd initcall_blacklist=populate_rootfs panic=0' -- true
            """).Expect(125);

        Assert.Contains("did not get as far as its first command in 40 s", outcome.Error);
        Assert.Contains("MINIVMM_BOOT_TIMEOUT", outcome.Error);
    }
}
