using System.CommandLine;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Checkpoints;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Config;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Launching;
using MiniVmm.Placement;
using MiniVmm.Sharing;
using MiniVmm.Text;

namespace MiniVmm.Cli.Run;

/// <summary>The options of <c>minivmm run</c>, which other subcommands take too, and the <see cref="RunRequest"/> that they make.</summary>
internal static class RunOptions
{
    private static readonly TextOption Kernel = new("--kernel", "KERNEL", "A file, package, address or image; a name such as 6.1 or latest; or host [default: the guest kit's]");
    private static readonly TextOption Initrd = new("--initrd", "PATH", "Your own initramfs, booted as it is", "--initramfs");
    private static readonly TextOption Modules = new("--modules", "DIR", "The lib/modules/VERSION folder of --kernel");
    private static readonly TextOption Modprobe = new("--modprobe", "NAME[,NAME...]", "Load these kernel modules before the command");
    private static readonly TextOption CommandLine = new("--cmdline", "TEXT", "Added to the kernel command line", "--append");
    private static readonly TextOption Cpus = new("--cpus", "N", "vCPUs [default: 1]");
    private static readonly Option<bool> NoNested = new("--no-nested") { Description = "Hide VMX and SVM from the guest" };
    private static readonly TextOption Memory = new("--memory", "SIZE", "RAM; a bare number is MiB [default: 512M]", "-m");
    private static readonly TextOption Disk = new("--disk", "SPEC", "A disk: /dev/vda, then /dev/vdb and so on");
    private static readonly TextOption Fault = new("--fault", "DISK:KIND[,NAME=VALUE...]", "Make a disk fail, corrupt or delay requests");
    private static readonly TextOption Share = new("--share", "HOST[:GUEST][,readonly]", "A folder or file of the host's, live, by default at the same path");
    private static readonly TextOption Root = new("--root", "DIR|IMAGE", "Run on this folder or container image and throw the writes away; / is this host");
    private static readonly TextOption User = new("--user", "NAME|UID[:GID]", "Who runs the command [default: root]");
    private static readonly TextOption Init = new TextOption("--init", "systemd|PATH", "Boot the root's own init before the command").Suggesting("systemd");
    private static readonly Option<bool> Rng = new("--rng") { Description = "An entropy device: /dev/hwrng" };
    private static readonly Option<string> Net = new("--net")
    {
        Description = "A network, with no root; --net=host-loopback also reaches the host's loopback, at 10.0.2.2",
        HelpName = "host-loopback",
        Arity = ArgumentArity.ZeroOrOne,
    };

    private static readonly TextOption Publish = new("--publish", "[ADDRESS:]HOSTPORT:GUESTPORT[/udp]", "A guest's port on the host's loopback; 0 takes a free one", "-p");
    private static readonly TextOption Link = new("--link", "LAN", "A card on the private network of that name, among your guests");
    private static readonly TextOption Gdb = new("--gdb", "PORT|SOCKET", "Let gdb connect, on loopback or at a private socket");
    private static readonly Option<bool> GdbWait = new("--gdb-wait") { Description = "Hold the guest at its first instruction for gdb" };
    private static readonly TextOption Io = new TextOption("--io", "MODE", "exitless, host-poll or interrupt [default: exitless]").Suggesting("exitless", "host-poll", "interrupt");
    private static readonly TextOption Transport = new TextOption("--transport", "BUS", "mmio, pci, or auto for mmio if the kernel has it [default: auto]").Suggesting("auto", "mmio", "pci");
    private static readonly TextOption IoThreads = new("--io-threads", "N", "Pollers or workers that the disks share");
    private static readonly TextOption Tune = new("--tune", "NAME=VALUE", "Switch off or tune one polling mechanism");
    private static readonly TextOption CopyIn = new("--copy-in", "HOST[:GUEST]", "Copy a file or folder in before the command");
    private static readonly TextOption CopyOut = new("--copy-out", "GUEST[:HOST]", "Copy a file or folder out after it, even if it fails");
    private static readonly TextOption Env = new("--env", "NAME=VALUE", "Set a variable; a bare NAME passes yours on");
    private static readonly TextOption Workdir = new("--workdir", "DIR", "The command's folder in the guest [default: /, or yours under --root /]");
    private static readonly TextOption Timeout = new("--timeout", "TIME", "Stop the guest after 30s, 5m...; a bare number is seconds");
    private static readonly Option<bool> FailOnWarning = new("--fail-on-warning") { Description = "Status 122 if the kernel reports trouble during the command" };
    private static readonly TextOption AllowWarning = new("--allow-warning", "REGEX", "Excuse the reports whose text matches");
    private static readonly TextOption Stats = new("--stats", "FILE", "Write counters as JSON; - prints a table on standard error");
    private static readonly TextOption Trace = new("--trace", "FILE", "Write each request's stages as Trace Event JSON");
    private static readonly TextOption ConsoleLog = new("--console-log", "FILE", "Write the kernel's log to a file");
    private static readonly Option<bool> ExitReasons = new("--exit-reasons") { Description = "Name each exit, in --stats and --trace; alone, it prints the table" };
    private static readonly Option<bool> Verbose = new("--verbose") { Description = "Show the kernel's log on standard error" };
    private static readonly TextOption Lab = new TextOption("--lab", "WHEN", "Use an emulated host: auto, always or never [default: auto]").Suggesting("auto", "always", "never");
    private static readonly TextOption Boot = new TextOption("--boot", "HOW", "auto starts from a saved state where one fits; cold never does [default: auto]").Suggesting("auto", "cold");
    private static readonly TextOption ConfigFile = new("--config-file", "FILE", "A Firecracker JSON file; options override it");
    private static readonly TextOption Placement = new TextOption("--placement", "auto|off", "Whether to pin what no option pins [default: auto]").Suggesting("auto", "off");
    private static readonly TextOption VcpuAffinity = new("--vcpu-affinity", "CPUS", "Host CPUs for the vCPUs, as in 2-3,6");
    private static readonly TextOption IoAffinity = new("--io-affinity", "CPUS", "Host CPUs for the I/O threads");
    private static readonly TextOption IoPriority = new("--io-priority", "NICE", "The I/O threads' nice value, -20 to 19");
    private static readonly TextOption NumaNode = new("--numa-node", "N", "Keep guest memory and threads on this node");
    private static readonly Option<bool> HugePages = new("--huge-pages") { Description = "Take guest memory from the reserved 2 MiB pages" };

    /// <summary>In the order of the help.</summary>
    private static readonly Option[] All =
    [
        Kernel, Initrd, Modules, Modprobe, CommandLine, Cpus, NoNested, Memory, Disk, Fault, Share, Root, Init, User, Rng, Net, Publish, Link, Gdb, GdbWait, Io, IoThreads, Tune,
        CopyIn, CopyOut, Env, Workdir, Timeout, FailOnWarning, AllowWarning, Stats, Trace, ExitReasons, ConsoleLog, Verbose, Lab, Boot, ConfigFile,
        Transport, Placement, VcpuAffinity, IoAffinity, IoPriority, NumaNode, HugePages,
    ];

    /// <summary>Gives a command every option but those named, which it lacks or defines in its own way. They read as not given.</summary>
    public static void AddTo(Command command, params string[] except)
    {
        foreach (Option option in All.Where(option => !except.Contains(option.Name)))
        {
            command.Options.Add(option);
        }
    }

    /// <summary>The checked request to run <paramref name="words"/>. A command with its own <c>--kernel</c> gives <paramref name="kernel"/>.</summary>
    public static RunRequest Read(ParseResult parsed, byte[][] words, string? kernel = null, string? name = null, string? from = null)
    {
        StandardErrorLogger.Instance.Threshold = parsed.GetValue(Verbose) ? LogLevel.Debug : LogLevel.Information;
        VmOptions options = StoredCheckpoint.Resolve(ReadOptions(parsed, kernel ?? Kernel.Text(parsed)) with { Name = name, From = from });
        options = ImageRoot.ResolveAsync(options, CancellationToken.None).GetAwaiter().GetResult();
        words = words is [] && options.Image is { } image ? [.. image.EntryPoint.Select(ByteText.Encode)] : words;
        var caller = new CallerContext(options.Root, options.User, options.Image);
        string workdir = WorkingFolder.Of(options, Workdir.Text(parsed));
        var request = new RunRequest
        {
            Options = options with { FirstWorkingFolder = workdir },
            Command = caller.Complete(
                new CommandRequest(words) { Environment = [.. Env.All(parsed).Select(ReadVariable)], WorkingDirectory = workdir }, () => ProcessStrings.Environment),
            ExecDefaults = new(Workdir.Text(parsed), [.. Env.All(parsed).Select(ReadVariable)]),
            CopiesIn = [.. CopyIn.All(parsed).Select(text => Copy.ParseIn(text, workdir))],
            CopiesOut = [.. CopyOut.All(parsed).Select(text => Copy.ParseOut(text, workdir))],
            Timeout = Timeout.Text(parsed) is { } time ? Durations.Parse(time, Timeout.Name) : null,
            PrintsStats = Stats.All(parsed).Contains("-") || (parsed.GetValue(ExitReasons) && Stats.Text(parsed) is null && Trace.Text(parsed) is null),
            StatsFile = Stats.All(parsed).LastOrDefault(path => path != "-") is { } stats ? new OutputFile(Stats.Name, stats) : null,
            TraceFile = Trace.Text(parsed) is { } trace ? new OutputFile(Trace.Name, trace) : null,
            ConsoleFile = ConsoleLog.Text(parsed) is { } log ? new OutputFile(ConsoleLog.Name, log) : null,
            Verbose = parsed.GetValue(Verbose),
            ConfigFile = ConfigFile.Text(parsed),
        };
        request.Check();
        return request;
    }

    private static VmOptions ReadOptions(ParseResult parsed, string? kernel)
    {
        VmOptions basis = ConfigFile.Text(parsed) is { } path
            ? FirecrackerConfig.Load(path, kernel, Initrd.Text(parsed), StandardErrorLogger.Instance)
            : new VmOptions();
        return basis with
        {
            Kernel = kernel ?? basis.Kernel,
            Initrd = Initrd.Text(parsed) ?? basis.Initrd,
            Modules = Modules.Text(parsed),
            Modprobe = [.. Modprobe.All(parsed).SelectMany(names => names.Split(','))],
            CommandLine = string.Join(' ', [basis.CommandLine, .. CommandLine.All(parsed)]).Trim(),
            Cpus = Cpus.Number(parsed) ?? basis.Cpus,
            Nested = !parsed.GetValue(NoNested),
            MemoryBytes = Memory.Size(parsed) ?? basis.MemoryBytes,
            Disks = [.. basis.Disks, .. Disk.All(parsed).Select(DiskSpec.Parse)],
            Faults = [.. Fault.All(parsed).Select(DiskFault.Parse)],
            Shares = [.. Share.All(parsed).Select(ShareSpec.Parse)],
            Root = Root.Text(parsed),
            Init = Init.Text(parsed),
            User = User.Text(parsed),
            BindsShareThreads = true,
            Rng = parsed.GetValue(Rng) || basis.Rng,
            Network = parsed.GetResult(Net)?.Tokens switch
            {
                null => NetworkAccess.None,
                [] => NetworkAccess.Outside,
                [.., { Value: "host-loopback" }] => NetworkAccess.HostLoopback,
                [.., var other] => throw new MiniVmmException($"{Net.Name}: '{other.Value}' is not understood. Use {Net.Name} alone, or {Net.Name}=host-loopback. Put a command after two dashes."),
            },
            Ports = [.. Publish.All(parsed).Select(PortSpec.Parse)],
            Links = Link.All(parsed),
            Gdb = Gdb.Text(parsed) ?? basis.Gdb,
            GdbWait = parsed.GetValue(GdbWait) || basis.GdbWait,
            Io = Io.Text(parsed) is { } mode ? IoModeNames.Parse(mode) : basis.Io,
            Transport = Transport.Text(parsed) is { } bus ? VirtioTransports.Parse(bus, Transport.Name) : basis.Transport,
            IoThreads = IoThreads.Number(parsed),
            Tuning = IoTuning.Parse(Tune.All(parsed)),
            Lab = Lab.Text(parsed) is { } use ? LabUseNames.Parse(use, Lab.Name) : null,
            Boot = Boot.Text(parsed) is { } how ? BootModes.Parse(how, Boot.Name) : null,
            Placement = ReadPlacement(parsed, basis.Placement),
            FailOnWarning = parsed.GetValue(FailOnWarning),
            AllowedWarnings = AllowWarning.All(parsed),
            VerboseKernel = parsed.GetValue(Verbose) || ConsoleLog.Text(parsed) is not null,
            Trace = Trace.Text(parsed) is not null,
            ExitReasons = parsed.GetValue(ExitReasons),
            Logger = StandardErrorLogger.Instance,
        };
    }

    private static PlacementOptions ReadPlacement(ParseResult parsed, PlacementOptions basis) => new()
    {
        Automatic = Placement.Text(parsed) switch
        {
            null or "auto" => true,
            "off" => false,
            string other => throw new MiniVmmException($"{Placement.Name}: '{other}' is not understood. Use auto or off."),
        },
        VcpuAffinity = VcpuAffinity.Cpus(parsed),
        IoAffinity = IoAffinity.Cpus(parsed),
        IoPriority = IoPriority.Number(parsed),
        NumaNode = NumaNode.Number(parsed),
        HugePages = parsed.GetValue(HugePages) || basis.HugePages,
    };

    public static byte[] ReadVariable(string text) => ByteText.Encode(text.IndexOf('=', StringComparison.Ordinal) switch
    {
        > 0 => text,
        < 0 when ProcessStrings.Environment.Select(bytes => ByteText.Decode(bytes)).FirstOrDefault(set => set.StartsWith($"{text}=", StringComparison.Ordinal)) is { } own => own,
        _ => throw new MiniVmmException($"{Env.Name}: '{text}' is neither NAME=VALUE nor a variable that is set here. Write it as in {Env.Name} LANG=C."),
    });
}
