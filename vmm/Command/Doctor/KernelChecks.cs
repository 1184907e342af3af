using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Features;
using MiniVmm.Kit;
using MiniVmm.Launching;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Cli.Doctor;

/// <summary><c>minivmm doctor --kernel</c>: what a guest on one kernel will have and lack. It boots nothing.</summary>
internal sealed class KernelChecks(KernelConfig kernel, bool hasPollingDriver)
{
    private readonly KernelFit _fit = new(new VmOptions(), kernel);
    private readonly List<string> _rows = [];
    private readonly List<KernelFeature> _wanted = [];

    /// <summary>False if the kernel is known to be unable to run any command.</summary>
    public bool CanRun { get; private set; } = true;

    /// <summary>It prepares the kernel as a run would, since only a build shows whether the polling driver fits.</summary>
    public static async Task<int> RunAsync(string name, string? modules, CancellationToken cancellation)
    {
        string? resolved = KernelName.Resolve(name, Venue.QuirksHere);
        var kit = new GuestKit(StandardErrorLogger.Instance);
        GuestKit.Check(resolved, modules);
        BootFiles files = await kit.PrepareAsync(resolved, modules, pollingDriver: true, cancellation);
        Machine.Check(new MachinePlan { KernelPath = files.Kernel, MemoryBytes = (long)MemoryMap.HoleStart });

        bool hasPollingDriver = files.Initrds.Any(archive => File.Exists(Path.Join(Path.GetDirectoryName(archive), "minivmm_blk.ko")));
        var checks = new KernelChecks(KitKernels.ConfigOf(kit, files, modules, hasOwnInitramfs: false), hasPollingDriver);
        ProcessStream.Output.Write(Encoding.UTF8.GetBytes(checks.Report()));
        return checks.CanRun ? ExitStatus.Success : ExitStatus.Refused;
    }

    public string Report()
    {
        CheckInit();
        CheckTransport();
        CheckChannel();
        CheckDisks();
        CheckShares();
        Check("--root", "an overlay takes its writes", "read-only but for new files in /tmp, /etc, /var and the home folders", KernelFeature.Overlay);
        Check("scratch files", "on a disk", "in RAM, up to half of --memory", KernelFeature.Loop, KernelFeature.Ext4);
        Check("--net", "virtio-net", "refused", KernelFeature.VirtioNet);
        Check("--rng", "virtio-rng", "refused", KernelFeature.VirtioRng);
        Check("modules", "any, on demand", "all if they take under 32 MiB, and else the common ones", KernelFeature.Fuse);
        Check("console", "the serial port", "no word from a kernel that crashes", KernelFeature.SerialPort);
        Check("clock", "KVM's", "calibrated at each boot, which is slow", KernelFeature.KvmGuest);

        string verdict = !kernel.IsCertain ? "Its config was not found. Put that beside it, named as the kernel with .config added, for a full answer."
            : CanRun ? $"Guests run on this kernel, by {kernel.Source}."
            : $"No guest can run on this kernel, by {kernel.Source}.";
        string lines = kernel.LinesFor(_wanted) is [_, ..] wanted ? $"For what it lacks, add these lines to its config:\n\n{string.Join('\n', wanted)}\n" : "";
        string modules = _wanted.Exists(kernel.LacksOnlyModulesOf) ? "Some of its modules were not found. Name their folder with --modules.\n" : "";
        return $"{string.Join('\n', _rows)}\n\n{verdict}\n{modules}{lines}";
    }

    private void CheckInit()
    {
        KernelFeature[] missing = [.. KernelFeature.ForInit.Where(kernel.Lacks)];
        Check("init", "all that it needs", "it cannot start", [.. KernelFeature.ForInit]);
        CanRun &= missing is [];
    }

    private void CheckTransport()
    {
        if (!_fit.HasTransport)
        {
            Lack("transport", "no virtio-mmio or virtio-pci: no disk, share, network or warm start", KernelFeature.VirtioMmio);
        }
        else if (_fit.OnPci)
        {
            Add("ok", "transport", "virtio-pci");
        }
        else
        {
            Check("transport", kernel.Has(KernelFeature.VirtioPci) ? "virtio-mmio, or virtio-pci if asked for" : "virtio-mmio", "", KernelFeature.VirtioMmio);
        }
    }

    private void CheckChannel()
    {
        string otherwise = _fit.HasSecondSerialPort ? "over a slow serial port" : "none can run, with no second serial port either";
        if (_fit.HasTransport)
        {
            Check("commands", "over the virtio console", otherwise, KernelFeature.VirtioConsole);
        }
        else
        {
            Lack("commands", $"no virtio: {otherwise}", KernelFeature.VirtioConsole);
        }

        CanRun &= !kernel.IsCertain || _fit.HasSecondSerialPort || (_fit.HasTransport && !kernel.Lacks(KernelFeature.VirtioConsole));
    }

    private void CheckDisks()
    {
        if (hasPollingDriver)
        {
            Add("ok", "disks", "exitless");
        }
        else if (kernel.Lacks(KernelFeature.VirtioBlock))
        {
            Lack("disks", "no driver: refused", KernelFeature.VirtioBlock);
        }
        else
        {
            Lack("disks", "they take interrupts: the polling driver needs loadable modules, and the kernel's headers or its built tree");
            _wanted.AddRange(kernel.Lacks(KernelFeature.Modules) ? [KernelFeature.Modules] : []);
        }
    }

    private void CheckShares() =>
        Check("shares", "virtio-fs", kernel.Lacks(KernelFeature.NineP) ? "refused, with no 9p either" : "they use 9p", KernelFeature.VirtioFs);

    private void Check(string topic, string with, string without, params KernelFeature[] features)
    {
        if (Array.FindAll(features, kernel.Lacks) is [_, ..] missing)
        {
            Lack(topic, $"no {string.Join(", no ", missing.Select(feature => feature.Name))}: {without}", missing);
        }
        else if (Array.TrueForAll(features, kernel.Has))
        {
            Add("ok", topic, with);
        }
        else
        {
            Add("?", topic, "not known");
        }
    }

    private void Lack(string topic, string text, params KernelFeature[] remedies)
    {
        Add("lacks", topic, text);
        _wanted.AddRange(remedies);
    }

    private void Add(string state, string topic, string text) => _rows.Add($"{state,-5} {topic,-14} {text}");
}
