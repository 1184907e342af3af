using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.GuestTests.Harness;
using MiniVmm.Kit;

namespace MiniVmm.GuestTests.Machines;

/// <summary>Debian's kernel with an initrd that owes nothing to MiniVmm: busybox, the stock virtio modules and a script.</summary>
internal static class StockGuest
{
    private static readonly string Folder = Path.GetDirectoryName(new GuestKit(NullLogger.Instance).KernelAsync(CancellationToken.None).Result)!;

    public static string BzImage => Directory.GetFiles(Path.Combine(Folder, "boot"), "vmlinuz-*").Single();

    /// <summary>Runs a script as init, and powers off after it. Its output is the console's. The kernel is the ELF one, unless an option names another.</summary>
    public static Outcome Run(string script, params string[] options)
    {
        using var scratch = new Scratch();
        scratch.Write("root/init", $$"""
            #!/bin/busybox sh
            /bin/busybox --install -s /bin
            mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
            load_disks() { insmod /virtio_mmio.ko; insmod /virtio_blk.ko; }
            stty -onlcr
            {{script}}
            stty sane # waits until the output is sent
            poweroff -f
            """);
        ThisHost.Shell($"""
            cd root; mkdir bin dev proc sys; chmod +x init; cp /bin/busybox bin
            for module in virtio/virtio_mmio block/virtio_blk; do xz -dc '{Folder}'/modules/kernel/drivers/$module.ko.xz >$(basename $module).ko; done
            find . | busybox cpio -o -H newc -R 0:0 >../initrd
            """, scratch).Expect();
        return KvmHost.Run(["--kernel", Path.Combine(Folder, "vmlinux"), "--initrd", scratch["initrd"], .. options]);
    }
}
