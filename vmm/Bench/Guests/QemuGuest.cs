using MiniVmm.Agent;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Launching;

namespace MiniVmm.Bench.Guests;

/// <summary>The peer: the same kernel, initramfs, images and cores under QEMU's microvm.</summary>
internal sealed class QemuGuest : BenchGuest
{
    /// <summary>Far above QEMU's default of 32 µs, which the lab's slow guests outlast. QEMU adapts its window below this.</summary>
    public const string PollingThread = "iothread,poll-max-ns=2000000";

    /// <summary>A microvm does not promise that the guest finds its disks in the order in which they were given.</summary>
    private const string NameDisksBySerial = """for disk in /sys/block/vd*; do node=/dev/$(cat $disk/serial); rm $node; mknod $node b $(tr : ' ' <$disk/dev); done""";

    private readonly HostTool _qemu;
    private readonly AgentClient _agent;
    private QemuMonitor? _monitor;

    private QemuGuest(HostTool qemu, AgentClient agent)
        : base(agent) => (_qemu, _agent) = (qemu, agent);

    /// <summary>Serves one of its devices, and ends with it.</summary>
    public HostTool? Daemon { get; set; }

    /// <summary>The command for a microvm with no device but a serial port, which the caller connects.</summary>
    public static string[] Command(BootFiles boot, string kernelOptions, bool emulates = false) =>
    [
        HostTool.Locate(HostTool.Qemu), "-M", "microvm,rtc=on", .. emulates ? ["-accel", "tcg"] : (string[])["-enable-kvm", "-cpu", "host"], "-m", $"{GuestSetup.MemoryMiB}M",
        "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-global", "virtio-mmio.force-legacy=false",
        "-kernel", boot.Kernel, "-initrd", boot.Initrds.Single(), "-append", $"console=ttyS0 quiet panic=-1 pci=off 8250.nr_uarts=1 {kernelOptions}",
    ];

    /// <summary>The kernel and the stock driver's initramfs, in RAM, and with the archives joined as QEMU wants them.</summary>
    public static async Task<BootFiles> StageAsync(Testbed testbed, bool withFio, CancellationToken cancellation)
    {
        (string kernel, string initrd) = (testbed.InMemory("kernel"), testbed.InMemory(withFio ? "initrd-fio" : "initrd"));
        BootFiles kit = await new GuestKit(Progress.Log).PrepareAsync(KernelName.Resolve(testbed.Plan.Kernel, Venue.QuirksHere), modules: null, pollingDriver: false, cancellation);
        if (!File.Exists(initrd))
        {
            File.Copy(kit.Kernel, kernel, overwrite: true);
            Join(withFio ? kit.Initrds.Append(testbed.Plan.FioArchive!) : kit.Initrds, initrd);
        }

        return new BootFiles(kernel, [initrd], kit.Modules);
    }

    /// <summary>Lays archives end to end in a file, unless that is there already.</summary>
    public static string Join(IEnumerable<string> archives, string path)
    {
        if (!File.Exists(path))
        {
            using FileStream joined = File.Create(path);
            foreach (string archive in archives)
            {
                using FileStream part = File.OpenRead(archive);
                part.CopyTo(joined);
            }
        }

        return path;
    }

    public static async Task<QemuGuest> BootAsync(QemuSetup setup, Testbed testbed, CancellationToken cancellation, params string[] moreArguments)
    {
        string socket = testbed.InMemory(Path.GetRandomFileName());

        // Linux allows no more queues than possible CPUs, so a poll queue takes a vCPU that is never started.
        int spare = setup.PollQueue ? 1 : 0;
        string kernelOptions = GuestSetup.KernelOptions + (setup.PollQueue ? $" maxcpus={setup.Cpus} virtio_blk.poll_queues=1" : "");
        BootFiles boot = await StageAsync(testbed, withFio: true, cancellation);
        HostTool qemu = await HostTool.StartAsync(
        [
            .. Command(boot, kernelOptions),
            "-smp", $"{setup.Cpus + spare}",
            "-qmp", $"unix:{socket},server=on,wait=off",
            "-chardev", "file,id=console,path=/dev/stderr,append=on", "-serial", "chardev:console",
            "-chardev", "stdio,id=channel,signal=off", "-device", "virtio-serial-device,max_ports=2", "-device", "virtserialport,chardev=channel",
            .. Enumerable.Range(0, setup.Disks.Count).SelectMany(position => Disk(setup, position, setup.Queues + spare, testbed)),
            .. moreArguments,
        ]);
        var guest = new QemuGuest(qemu, new AgentClient(new ProcessChannel(qemu.Process), Progress.Log, boot.Modules));
        await guest.WaitForBootAsync(cancellation);
        guest._monitor = new QemuMonitor(socket);
        if (setup.Pinned)
        {
            CoreSplit.For(setup.Cpus)?.Pin(qemu.Process, guest._monitor.VcpuThreads());
        }

        if (setup.Disks.Count > 0)
        {
            await guest.RunScriptAsync(NameDisksBySerial, cancellation);
        }

        return guest;
    }

    public override async ValueTask DisposeAsync()
    {
        _monitor?.Dispose();
        _qemu.Process.Kill();
        await _agent.DisposeAsync();
        await _qemu.DisposeAsync();
        await (Daemon?.DisposeAsync() ?? ValueTask.CompletedTask);
    }

    public override Task<Reading> ReadAsync(CancellationToken cancellation) => Task.FromResult(new Reading(_monitor!.Exits(), _qemu.CpuTime()));

    protected override async Task WatchAsync(Task work, CancellationToken cancellation)
    {
        try
        {
            await work.WaitAsync(cancellation);
        }
        catch (AgentGoneException)
        {
            throw await _qemu.FailureAsync();
        }
    }

    private static string[] Disk(QemuSetup setup, int position, int queues, Testbed testbed)
    {
        string backing = setup.Disks[position] == Medium.Null
            ? $"null-co,size={GuestSetup.DiskMiB * Sizes.MiB},read-zeroes=on"
            : $"file,aio=io_uring,filename={GuestSetup.NewImage(testbed)}";
        string device = $"virtio-blk-device,drive=disk{position},num-queues={queues},serial={DiskNames.Of(position)}";
        return setup.IoThreads
            ? ["-blockdev", $"{backing},node-name=disk{position}", "-object", $"{PollingThread},id=io{position}", "-device", $"{device},iothread=io{position}"]
            : ["-blockdev", $"{backing},node-name=disk{position}", "-device", device];
    }
}
