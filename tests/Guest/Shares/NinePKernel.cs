using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary>The kit's kernel has virtio-fs built in. A config beside a link to it says that it has none.</summary>
internal static class NinePKernel
{
    /// <summary>Returns the link's path.</summary>
    public static string In(Scratch scratch)
    {
        ThisHost.Shell($"""
            ln -s '{KitFiles.KernelFolder}/vmlinux' vmlinux-9p
            grep -v CONFIG_VIRTIO_FS= '{KitFiles.KernelFolder}'/boot/config-* > config-9p
            """, scratch).Expect();
        return scratch["vmlinux-9p"];
    }
}
