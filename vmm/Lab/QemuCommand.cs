using MiniVmm.Devices.Host;
using MiniVmm.Lab.Window;

namespace MiniVmm.Lab;

/// <summary>The emulator's arguments. Its standard input and output are the command channel, and its standard error the kernel's console.</summary>
internal static class QemuCommand
{
    public const string Executable = "qemu-system-x86_64";

    // Without the features that are slower when emulated: "fast" strings move a byte at a time, and a fifth page level lengthens each TLB miss.
    // Without protection keys, since the lab's KVM cannot see a guest leave their state off, and then gives it a wrong XSAVE size.
    private const string Processor = "max,-erms,-fsrm,-la57,-pku";

    private static readonly string[] KernelOptions =
    [
        LabQuirks.Mark,
        "console=ttyS0 quiet",

        // Init starts the other CPUs, once the kernel is done with patching itself.
        "maxcpus=1 noreplace-smp",

        // The machine has a keyboard controller, since QEMU 6.2 cannot leave it out.
        "initcall_blacklist=i8042_init",

        // The one DIMM is the window, and no RAM.
        "acpi_no_memhotplug",

        // A damaged lab must end, and not blame a guest.
        "oops=panic panic=-1",

        // On a busy host the emulated CPUs stall at random, which these checks and calibrations would take for broken hardware.
        "tsc=reliable lpj=12000000 no_timer_check nowatchdog rcupdate.rcu_cpu_stall_suppress=1",

        // The lab is no security boundary, and all of this is slow to emulate.
        "mitigations=off init_on_alloc=0 nokaslr audit=0 cryptomgr.notests",
    ];

    /// <summary>The caller's devices come last, so that those of a saved lab keep their slots.</summary>
    public static List<string> Arguments(LabOptions options, LabDisks disks, string kitFolder) =>
    [
        "-accel", "tcg,thread=multi", "-cpu", Processor, "-M", "q35,sata=off,smbus=off,vmport=off",
        "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-name", "minivmm-lab",
        .. Topology(options),
        "-chardev", "file,id=console,path=/dev/stderr,append=on", "-serial", "chardev:console",
        "-chardev", "stdio,id=channel,signal=off",
        "-device", "virtio-serial-pci,max_ports=3", "-device", "virtserialport,chardev=channel",
        .. options.Window?.EmulatorArguments(options.MemoryBytes) ?? [],
        .. Share("host", "/"), .. Share("usr", "/usr"), .. Share("kit", kitFolder),
        .. disks.EmulatorArguments,
        .. options.Mailboxes.SelectMany(share => share.EmulatorArguments),
    ];

    /// <summary>Has the emulator wait until it is told of a state to load.</summary>
    public static string[] Restore => ["-incoming", "defer"];

    public static string[] Boot(LabOptions options, string kernel, string initramfs)
    {
        string timerGap = $"minivmm.timer_gap_at={options.WindowAddress + WindowLayout.TimerGap}";
        return ["-kernel", kernel, "-initrd", initramfs, "-append", string.Join(' ', [.. KernelOptions, timerGap])];
    }

    /// <summary>Each node's RAM. With <paramref name="pathOf"/> it is that file, which is mapped copy-on-write unless the lab <paramref name="writesThrough"/>.</summary>
    public static IEnumerable<string> Memory(LabOptions options, Func<int, string>? pathOf = null, bool writesThrough = false) =>
        Enumerable.Range(0, options.Nodes).SelectMany(node => new[]
        {
            "-object",
            (pathOf is null ? "memory-backend-ram" : $"memory-backend-file,mem-path={pathOf(node)},share={(writesThrough ? "on" : "off")}")
                + $",id=memory{node},size={NodeMebibytes(options)}M,reserve=off",
        });

    private static long NodeMebibytes(LabOptions options) => (options.MemoryBytes >> 20) / options.Nodes;

    private static IEnumerable<string> Topology(LabOptions options)
    {
        int cpus = options.Cpus + 1;
        string memory = $"{NodeMebibytes(options) * options.Nodes}M,slots=1,maxmem={options.WindowAddress + Sizes.GiB}";
        string[] size = ["-m", memory, "-smp", options.Nodes == 1 ? $"{cpus}" : $"{cpus},sockets={cpus}"];
        return size.Concat(Enumerable.Range(0, options.Nodes).SelectMany(node => new[]
        {
            "-numa", $"node,memdev=memory{node},cpus={(node == 0 ? 0 : LastCpuOf(node - 1) + 1)}-{LastCpuOf(node)}",
        }));

        int LastCpuOf(int node) => options.Cpus * (node + 1) / options.Nodes;
    }

    private static string[] Share(string tag, string folder) =>
        ["-fsdev", $"local,id={tag},path={Escaped(folder)},security_model=none,multidevs=remap", "-device", $"virtio-9p-pci,fsdev={tag},mount_tag={tag}"];

    private static string Escaped(string value) => value.Replace(",", ",,", StringComparison.Ordinal);
}
