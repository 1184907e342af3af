using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Entropy;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Wiring;
using MiniVmm.Placement;
using MiniVmm.Plans;
using MiniVmm.Sharing;
using MiniVmm.Warnings;

namespace MiniVmm;

/// <summary>Describes a virtual machine. The defaults boot the guest kit on one vCPU with 512 MiB and no disk.</summary>
public sealed record VmOptions
{
    /// <summary>Enough for most guests, which can then share one saved state. Each slot costs a boot a little time.</summary>
    private const int WarmSlots = 8;

    /// <summary>Has init load them before the guest is saved.</summary>
    private const string LoadShareDrivers = "minivmm.shares", LoadScratchDrivers = "minivmm.scratch", LoadNetworkDriver = "minivmm.net";

    /// <summary>A bzImage, an ELF kernel or a package, by path or address; an image; a name of Debian's, such as <c>6.1</c> or <c>latest</c>; or <c>host</c>. Null takes the guest kit's.</summary>
    public string? Kernel { get; init; }

    /// <summary>The <c>lib/modules/VERSION</c> folder of <see cref="Kernel"/>, when it is not in the usual place beside it.</summary>
    public string? Modules { get; init; }

    /// <summary>The names of kernel modules to load, in order, before the first command. Any other module still loads on demand.</summary>
    public IReadOnlyList<string> Modprobe { get; init; } = [];

    /// <summary>Your own initramfs, which boots as it is. Such a guest runs no commands and copies no files.</summary>
    public string? Initrd { get; init; }

    /// <summary>Added to the default kernel command line.</summary>
    public string CommandLine { get; init; } = "";

    /// <summary>Its host name. With one, <c>minivmm list</c> shows the guest, and <c>minivmm exec</c> enters it.</summary>
    public string? Name { get; init; }

    /// <summary>The number of vCPUs.</summary>
    public int Cpus { get; init; } = 1;

    /// <summary>Whether the guest gets VMX or SVM, on a host that allows nested guests. False hides them.</summary>
    public bool Nested { get; init; } = true;

    /// <summary>The size of the guest's RAM.</summary>
    public long MemoryBytes { get; init; } = 512L << 20;

    /// <summary>The guest's <c>/dev/vda</c>, <c>/dev/vdb</c> and so on, in order.</summary>
    public IReadOnlyList<DiskSpec> Disks { get; init; } = [];

    /// <summary>What goes wrong on the disks, from when the guest has started.</summary>
    public IReadOnlyList<DiskFault> Faults { get; init; } = [];

    /// <summary>Folders of the host's that the guest uses live.</summary>
    public IReadOnlyList<ShareSpec> Shares { get; init; } = [];

    /// <summary>
    /// A folder to run on, or a container image as skopeo spells it. Writes to it go to a file in <c>TMPDIR</c> or <c>/var/tmp</c>, and are thrown away.
    /// With <c>/</c>, commands start in this process's folder, or in the share that holds it, with its variables.
    /// </summary>
    public string? Root { get; init; }

    /// <summary>Makes the root's own init process 1: <c>systemd</c>, or a program's path in the guest. Commands still run as ever.</summary>
    public string? Init { get; init; }

    /// <summary>A folder from <see cref="VirtualMachine.SaveCheckpointAsync"/> to go on from. It brings the machine's options, so leave those unset.</summary>
    public string? From { get; init; }

    /// <summary>Who runs the commands: a name or a number, with an optional <c>:GROUP</c>. Null is root.</summary>
    public string? User { get; init; }

    /// <summary>Adds an entropy device, the guest's <c>/dev/hwrng</c>.</summary>
    public bool Rng { get; init; }

    /// <summary>Gives the guest a network, with its address, route and names ready. It needs libslirp on the host, and no root.</summary>
    public NetworkAccess Network { get; init; }

    /// <summary>Ports of the guest's to publish on the host. Any one gives it a network.</summary>
    public IReadOnlyList<PortSpec> Ports { get; init; } = [];

    /// <summary>Where gdb can connect: a port of the host's loopback, or the path of a socket. <see cref="Logger"/> is told the line to paste.</summary>
    public string? Gdb { get; init; }

    /// <summary>Holds the guest at its first instruction until gdb lets it go, and so holds up its start too.</summary>
    public bool GdbWait { get; init; }

    /// <summary>How the guest's kernel finds its devices.</summary>
    public VirtioTransport Transport { get; init; }

    /// <summary>How the guest and the host tell each other of disk requests.</summary>
    public IoMode Io { get; init; } = IoMode.Exitless;

    /// <summary>How many pollers or workers the disks share. Null chooses a number to suit the host.</summary>
    public int? IoThreads { get; init; }

    /// <summary>When to use the lab. Null takes <c>MINIVMM_LAB</c>, or else <see cref="LabUse.Auto"/>.</summary>
    public LabUse? Lab { get; init; }

    /// <summary>Whether the guest may start from a saved state. Null takes <c>MINIVMM_BOOT</c>, or else <see cref="BootMode.Auto"/>.</summary>
    public BootMode? Boot { get; init; }

    /// <summary>Receives what the guest writes to its serial console. It stays open, and the guest waits while it blocks.</summary>
    public Stream? ConsoleLog { get; init; }

    /// <summary>Sends the kernel's whole log to the console, and not only its errors. This slows the boot.</summary>
    public bool VerboseKernel { get; init; }

    /// <summary>Has a command throw <see cref="KernelWarningException"/> if the kernel reported trouble while it ran, or since the one before it.</summary>
    public bool FailOnWarning { get; init; }

    /// <summary>Regular expressions. <see cref="FailOnWarning"/> excuses each report in whose text one of them is found.</summary>
    public IReadOnlyList<string> AllowedWarnings { get; init; } = [];

    /// <summary>Receives MiniVmm's own notices and warnings.</summary>
    public ILogger Logger { get; init; } = NullLogger.Instance;

    internal IoTuning Tuning { get; init; } = IoTuning.Default;

    /// <summary>Names each exit, in <see cref="VmCounters.ExitReasons"/>. Outside the lab it needs the right to use KVM's tracepoints.</summary>
    public bool ExitReasons { get; init; }

    /// <summary>The private networks on which the guest has a card, by name. This user's guests on one reach each other, and find each other by name.</summary>
    public IReadOnlyList<string> Links { get; init; } = [];

    /// <summary>What the guest calls itself, and what others on its links call it.</summary>
    internal string? HostName { get => field ?? Name; init; }

    /// <summary>Devices that have no public option.</summary>
    internal IReadOnlyList<DevicePlan> MoreDevices { get; init; } = [];

    internal PlacementOptions Placement { get; init; } = new();

    /// <summary>The guest goes on from the checkpoint there, which was taken of one with the same devices.</summary>
    internal string? CheckpointFolder { get; init; }

    internal bool Trace { get; init; }

    /// <summary>The settings of the container image that the root disk was made of.</summary>
    internal Kit.ImageSettings? Image { get; init; }

    /// <summary>Holds the threads that serve shares to those folders. It is for the command: under a JIT, any thread may have to open an assembly.</summary>
    internal bool BindsShareThreads { get; init; }

    /// <summary>The guest's path of the folder that the command will start in, where that is known before the boot.</summary>
    internal string? FirstWorkingFolder { get; init; }

    internal bool IsOnHostRoot => Root is { Length: > 0 } && !Root.Contains('\0') && RealPath.Of(Root) == "/";

    /// <summary>False where another init takes the place of the kit's, which is what runs commands and copies files.</summary>
    internal bool HasAgent => Initrd is null && !HasBootOption("rdinit=")
        && !(HasBootOption("init=") && (HasBootOption("root=") || Disks.Any(disk => disk.Root)));

    internal bool BootsCold => (Boot ?? BootModes.FromEnvironment()) == BootMode.Cold;

    /// <summary>Not where the boot itself is shown or altered, nor where the guest's memory has to be of a kind that a file cannot give.</summary>
    private bool MayStartWarm => !BootsCold && Initrd is null && CommandLine == "" && !VerboseKernel && !GdbWait && Placement is { HugePages: false, NumaNode: null };

    /// <summary>What these options ask of the hypervisor. The guest kit fills in the boot files that they leave out.</summary>
    internal MachinePlan ToPlan() => new()
    {
        KernelPath = Kernel ?? "",
        InitrdPaths = Initrd is null ? [] : [Initrd],
        CommandLine = string.Join(' ', BootOptions()),
        CpuCount = Cpus,
        Nested = Nested,
        MemoryBytes = MemoryBytes,
        Disks = [.. Disks],
        Devices = [.. OtherDevices()],
        IoMode = Io,
        IoThreads = IoThreads,
        Tuning = Tuning,
        Placement = Placement,
        VerboseKernel = VerboseKernel,
        MayStartWarm = MayStartWarm,
        LeastSlots = MayStartWarm ? WarmSlots : 0,
        Trace = Trace,
        NamesExits = ExitReasons,
    };

    private IEnumerable<string> BootOptions()
    {
        if (FailOnWarning)
        {
            yield return KernelWatch.BootOption(MemoryBytes);
        }

        if (MayStartWarm && (Shares.Count > 0 || Root is not null))
        {
            yield return LoadShareDrivers;
        }

        if (MayStartWarm && Root is not null)
        {
            yield return LoadScratchDrivers;
        }

        if (MayStartWarm && (Network != NetworkAccess.None || Ports.Count > 0 || Links.Count > 0))
        {
            yield return LoadNetworkDriver;
        }

        if (CommandLine != "")
        {
            yield return CommandLine;
        }
    }

    /// <summary>Where each of the host's folders goes. Their devices follow those of <see cref="ToPlan"/>.</summary>
    internal PlacedShare[] PlaceShares()
    {
        if (FindSetUpFault() is { } fault)
        {
            throw new MiniVmmException(fault);
        }

        return ShareLayout.Of(Shares, Root);
    }

    /// <summary>Null unless the kernel's log is to be watched.</summary>
    internal Excuses? ReadExcuses() => this switch
    {
        { FailOnWarning: false, AllowedWarnings.Count: 0 } => null,
        { FailOnWarning: false } => throw new MiniVmmException("--allow-warning has nothing to excuse without --fail-on-warning. Add that, or leave it out."),
        { HasAgent: false } => throw new MiniVmmException("A guest with its own initrd or init= boots as it is, so it cannot take --fail-on-warning. Leave out one or the other."),
        _ => new Excuses(AllowedWarnings),
    };

    /// <summary>What is wrong with the steps that follow the boot, as far as that shows before it.</summary>
    private string? FindSetUpFault() => this switch
    {
        { HasAgent: false } and ({ Shares.Count: > 0 } or { Root: not null } or { User: not null }) =>
            "A guest with its own initrd or init= boots as it is, so it cannot take --share, --root or --user. Leave out one or the other.",
        { HasAgent: false, Modprobe.Count: > 0 } =>
            "A guest with its own initrd or init= boots as it is, so it cannot take --modprobe. Leave out one or the other.",
        { HasAgent: false, Init: not null } =>
            "A guest with its own initrd or init= boots as it is, so it cannot take --init. Leave out one or the other.",
        { Init: { } init } when !OwnInit.IsName(init) =>
            $"The init '{init}' is not understood. Give --init systemd, or a program's absolute path in the guest.",
        { Root: not null } when Disks.FirstOrDefault(disk => disk.Root) is { } disk =>
            $"Both the folder '{Root}' and the disk '{disk.Name}' are given as the root. Leave out one or the other.",
        { Root: not null } when HasBootOption("init=") =>
            "A root folder is mounted by MiniVmm's own init, so init= cannot replace that. Use --init in its place, or give the system as --disk IMAGE,root.",
        { User: "" } => "The user has no name. Give --user a name or a number, as in nobody or 1000:1000.",
        { User: { } user } when user.Split(':') is not ([not ""] or [not "", not ""]) =>
            $"The user '{user}' is not understood. Give --user a name or a number, and at most one group, as in nobody or 1000:1000.",
        _ when Modprobe.Where(name => !GuestModules.IsName(name)).ToList() is [var name, ..] =>
            $"'{name}' is not the name of a module. Give names alone, as in --modprobe loop,dummy, and options as in --append loop.max_part=8.",
        _ => null,
    };

    /// <summary>In the order of their slots, which follow the disks'. A new kind goes last, so that no guest's devices move.</summary>
    private IEnumerable<DevicePlan> OtherDevices()
    {
        DevicePlan?[] devices =
        [
            Initrd is null ? new ChannelPlan() : null,
            Rng ? new EntropyPlan() : null,
            .. MoreDevices,
        ];
        return devices.OfType<DevicePlan>();
    }

    private bool HasBootOption(string prefix) =>
        CommandLine.Split(' ').TakeWhile(word => word != "--").Any(word => word.StartsWith(prefix, StringComparison.Ordinal));
}
