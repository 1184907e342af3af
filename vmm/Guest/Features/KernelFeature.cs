namespace MiniVmm.Features;

/// <summary>One option of Linux's configuration.</summary>
/// <param name="Name">Without <c>CONFIG_</c>.</param>
/// <param name="Module">The module's path in a kernel's tree, without <c>.ko</c>. Null if it cannot be a module.</param>
/// <param name="Telltale">A string that a kernel holds only if the option is built in.</param>
internal sealed record KernelOption(string Name, string? Module = null, string? Telltale = null);

/// <summary>Something of a guest's kernel that MiniVmm can use.</summary>
/// <param name="Name">As it reads after "the kernel has no".</param>
/// <param name="Options">A kernel has it when it has all of these.</param>
internal sealed record KernelFeature(string Name, params KernelOption[] Options)
{
    public static KernelFeature Initramfs { get; } = new("initramfs", new KernelOption("BLK_DEV_INITRD"));

    public static KernelFeature Elf { get; } = new("ELF loader", new KernelOption("BINFMT_ELF"));

    public static KernelFeature Devtmpfs { get; } = new("devtmpfs", new KernelOption("DEVTMPFS"));

    public static KernelFeature Proc { get; } = new("/proc", new KernelOption("PROC_FS"));

    public static KernelFeature Sysfs { get; } = new("/sys", new KernelOption("SYSFS"));

    public static KernelFeature Signalfd { get; } = new("signalfd", new KernelOption("SIGNALFD"));

    public static KernelFeature Acpi { get; } = new("ACPI", new KernelOption("ACPI")) { Needs = ["PCI"] };

    public static KernelFeature VirtioMmio { get; } =
        new("virtio-mmio", new KernelOption("VIRTIO_MMIO", "drivers/virtio/virtio_mmio", "virtio-mmio\0"))
        {
            Needs = ["VIRTIO_MENU"],
        };

    /// <summary>How a kernel without ACPI learns of virtio-mmio devices.</summary>
    public static KernelFeature MmioCommandLine { get; } =
        new("virtio-mmio without ACPI", [.. VirtioMmio.Options, new("VIRTIO_MMIO_CMDLINE_DEVICES")])
        {
            Needs = ["VIRTIO_MENU", "X86_MPPARSE"],
        };

    public static KernelFeature VirtioPci { get; } =
        new("virtio-pci", new("PCI_MSI"), new("VIRTIO_PCI", "drivers/virtio/virtio_pci", "virtio-pci\0"))
        {
            Needs = ["PCI", "VIRTIO_MENU"],
        };

    public static KernelFeature VirtioConsole { get; } =
        new("virtio console", new KernelOption("VIRTIO_CONSOLE", "drivers/char/virtio_console", "virtio-ports\0"))
        {
            Needs = ["TTY"],
        };

    public static KernelFeature SerialPort { get; } =
        new("serial port", new KernelOption("SERIAL_8250", "drivers/tty/serial/8250/8250"))
        {
            Needs = ["TTY", "SERIAL_8250_CONSOLE"],
        };

    public static KernelFeature VirtioBlock { get; } =
        new("virtio disk driver", new KernelOption("VIRTIO_BLK", "drivers/block/virtio_blk"))
        {
            Needs = ["BLOCK", "BLK_DEV"],
        };

    public static KernelFeature Modules { get; } = new("loadable modules", new KernelOption("MODULES"));

    public static KernelFeature VirtioNet { get; } =
        new("virtio network driver", new("INET"), new("VIRTIO_NET", "drivers/net/virtio_net"))
        {
            Needs = ["NET", "NETDEVICES", "NET_CORE"],
        };

    public static KernelFeature VirtioRng { get; } =
        new("virtio entropy driver", new KernelOption("HW_RANDOM_VIRTIO", "drivers/char/hw_random/virtio-rng"))
        {
            Needs = ["HW_RANDOM"],
        };

    public static KernelFeature Fuse { get; } = new("FUSE", new KernelOption("FUSE_FS", "fs/fuse/fuse"));

    public static KernelFeature VirtioFs { get; } =
        new("virtio-fs", new("FUSE_FS", "fs/fuse/fuse"), new("VIRTIO_FS", "fs/fuse/virtiofs", "virtio-fs: "));

    public static KernelFeature NineP { get; } = new(
        "9p",
        new("NET_9P", "net/9p/9pnet", "9pnet_virtio"),
        new("NET_9P_VIRTIO", "net/9p/9pnet_virtio", "9pnet_virtio"),
        new("9P_FS", "fs/9p/9p", "v9fs_inode_cache"))
    {
        Needs = ["NET", "NETWORK_FILESYSTEMS"],
    };

    public static KernelFeature Overlay { get; } =
        new("overlayfs", new KernelOption("OVERLAY_FS", "fs/overlayfs/overlay", "ovl_inode\0"));

    public static KernelFeature Loop { get; } =
        new("loop devices", new KernelOption("BLK_DEV_LOOP", "drivers/block/loop")) { Needs = ["BLOCK", "BLK_DEV"] };

    public static KernelFeature Ext4 { get; } = new("ext4", new KernelOption("EXT4_FS", "fs/ext4/ext4")) { Needs = ["BLOCK"] };

    public static KernelFeature Tmpfs { get; } = new("tmpfs", new KernelOption("TMPFS")) { Needs = ["SHMEM"] };

    public static KernelFeature KvmGuest { get; } =
        new("KVM clock", new KernelOption("KVM_GUEST")) { Needs = ["HYPERVISOR_GUEST", "PARAVIRT"] };

    /// <summary>What the kit's init cannot run without.</summary>
    public static IReadOnlyList<KernelFeature> ForInit { get; } = [Initramfs, Elf, Devtmpfs, Proc, Sysfs, Signalfd];

    public static IReadOnlyList<KernelFeature> All { get; } =
    [
        .. ForInit, Acpi, VirtioMmio, MmioCommandLine, VirtioPci, VirtioConsole, SerialPort, VirtioBlock, Modules,
        VirtioNet, VirtioRng, Fuse, VirtioFs, NineP, Overlay, Loop, Ext4, Tmpfs, KvmGuest,
    ];

    /// <summary>Other options to switch on with it. Without most, Kconfig would drop its own and say nothing.</summary>
    public IReadOnlyList<string> Needs { get; private init; } = [];
}
