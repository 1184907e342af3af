using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

/// <summary>Debian's kernel with an initrd that owes nothing to MiniVmm: busybox, the stock virtio modules and a script.</summary>
internal static class StockGuest
{
    public const string ShowCpuModel = "grep -m 1 '^model name' /proc/cpuinfo";

    private static readonly Lazy<Outcome> Rebooted = new(() => Run($"""
        {ShowCpuModel}
        echo nesting $(grep -cwE 'vmx|svm' /proc/cpuinfo)
        stty sane
        reboot -f
        """, "--no-nested"));

    /// <summary>One boot that several tests share. It has <c>--no-nested</c>, describes its CPU, and ends with a reboot.</summary>
    public static Outcome SharedBoot => Rebooted.Value;

    public static string BzImage => Directory.GetFiles(Path.Combine(KitFiles.KernelFolder, "boot"), "vmlinuz-*").Single();

    /// <summary>Runs a script as init, and powers off after it. Its output is the console's. The kernel is the ELF one, unless an option names another.</summary>
    public static Outcome Run(string script, params string[] options)
    {
        using var scratch = new Scratch();
        PackInitrd(script, scratch);
        return KvmHost.Run(["--kernel", Path.Combine(KitFiles.KernelFolder, "vmlinux"), "--initrd", scratch["initrd"], .. options]);
    }

    /// <summary>Leaves the archive as <c>initrd</c> in the scratch folder.</summary>
    public static void PackInitrd(string script, Scratch scratch)
    {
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
            for module in virtio/virtio_mmio block/virtio_blk; do xz -dc '{KitFiles.KernelFolder}'/modules/kernel/drivers/$module.ko.xz >$(basename $module).ko; done
            find . | busybox cpio -o -H newc -R 0:0 >../initrd
            """, scratch).Expect();
    }
}
