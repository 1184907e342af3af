using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Agent.Modules;
using MiniVmm.Debugging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;
using MiniVmm.Devices.Wiring;
using MiniVmm.Exits;
using MiniVmm.Kit;
using MiniVmm.Kvm;
using MiniVmm.Lab;
using MiniVmm.Machines;
using MiniVmm.Networking;
using MiniVmm.Plans;
using MiniVmm.Saving;
using MiniVmm.Sharing;
using MiniVmm.States;
using MiniVmm.Warnings;

namespace MiniVmm.Monitors;

/// <summary>The steps from options to a running machine. All that can be refused is refused before anything is built or booted.</summary>
internal sealed class Launch : IDisposable
{
    private const long LabOwnMemory = Sizes.GiB;

    private readonly GuestKit _kit;
    private readonly DiskImage[] _images = [];
    private readonly HostShares _shares;
    private readonly LabUse _labUse;
    private readonly Excuses? _excuses;
    private readonly GdbListener? _gdb;
    private MachinePlan _plan;
    private ModuleSource? _modules;

    /// <summary>Checks the options and the files that they name, and locks the images. It writes nothing.</summary>
    public Launch(VmOptions options)
    {
        Options = options = options with { Kernel = KernelName.Resolve(options.Kernel) };
        _kit = new GuestKit(options.Logger);
        _labUse = options.Lab ?? LabUseNames.FromEnvironment();
        _excuses = options.ReadExcuses();
        _shares = new HostShares(options.PlaceShares(), options.BindsShareThreads);
        try
        {
            _plan = options.ToPlan();
            Network = HostNetwork.Describe(options.Network, options.Ports, options.HasAgent) is { } network ? StartNetwork(network) : null;
            DevicePlan[] card = Network is null ? [] : [new NetPlan { Link = Network.Link.SafeHandle }];
            _plan = _plan with { Devices = [.. _plan.Devices, .. _shares.Devices, .. card] };
            Check();

            // The machine opens the images again, and gives any warning about them then.
            _images = DisksPlan.OpenImages(options.Disks, NullLogger.Instance, takeLocks: true);
            UsesLab = ChooseLab();
            if (options.ExitReasons && !UsesLab)
            {
                ExitTracer.Check();
            }

            _gdb = options.Gdb is { } place ? new GdbListener(place)
                : options.GdbWait ? throw new MiniVmmException("The guest would wait for a debugger that has nowhere to connect. Add --gdb PORT, or leave out --gdb-wait.")
                : null;
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public VmOptions Options { get; }

    public bool UsesLab { get; }

    public HostNetwork? Network { get; }

    /// <summary>The devices that run in this process, and whose system calls its sandbox has to allow.</summary>
    public IReadOnlyList<DevicePlan> LocalDevices => UsesLab ? [.. _shares.Devices] : _plan.Devices;

    /// <summary>Builds what the guest kit still lacks for this guest.</summary>
    public async Task GatherBootFilesAsync(CancellationToken cancellation, params string[] moreInitrds)
    {
        BootFiles files = Options.Initrd is { } initrd
            ? new BootFiles(await _kit.KernelAsync(Options.Kernel, cancellation), [initrd])
            : await _kit.PrepareAsync(Options.Kernel, Options.Modules, Options.Io == IoMode.Exitless, cancellation);
        _plan = _plan with { KernelPath = files.Kernel, InitrdPaths = [.. files.Initrds, .. moreInitrds] };
        _plan = _gdb is null ? _plan : GdbInvitation.AddTo(_plan, Options.GdbWait);
        _modules = files.Modules;
        Machine.Check(_plan);
        if (UsesLab)
        {
            await _kit.PrepareLabAsync(cancellation);
        }
    }

    /// <summary>Starts the machine. The guest disposes of this launch at its end, and so keeps the image locks until then.</summary>
    public async Task<RunningGuest> StartAsync(CancellationToken cancellation)
    {
        (Socket console, Socket farConsole) = SocketPair.Create();
        (Socket channel, Socket farChannel) = SocketPair.Create();
        try
        {
            return new RunningGuest(await StartMonitorAsync(farConsole, farChannel, cancellation), console, channel, _modules, Options.Logger, locks: this);
        }
        catch
        {
            Array.ForEach([console, farConsole, channel, farChannel], socket => socket.Dispose());
            throw;
        }
    }

    /// <summary>Has a guest whose agent is ready mount its root folder and its shares.</summary>
    public Task MountSharesAsync(AgentClient agent, CancellationToken cancellation) => _shares.MountAsync(agent, Options.User, cancellation);

    /// <summary>Starts to follow the log of a guest whose agent is ready. Null unless the options ask for that.</summary>
    public async Task<KernelWatch?> WatchKernelAsync(AgentClient agent, CancellationToken cancellation) =>
        _excuses is null ? null : await KernelWatch.StartAsync(agent, _excuses, cancellation);

    public void Dispose()
    {
        ReleaseImages();
        _shares.Dispose();
        Network?.Dispose();
        _gdb?.Dispose();
    }

    /// <summary>Takes over the two sockets.</summary>
    private async Task<IMonitor> StartMonitorAsync(Socket console, Socket channel, CancellationToken cancellation)
    {
        if (_gdb is not null)
        {
            GdbInvitation.Show(Options.Logger, _gdb, _plan, UsesLab || KvmSupport.IsInLab);
        }

        if (!UsesLab)
        {
            _plan = _plan.Debug is { } debug ? _plan with { Debug = debug with { Debugger = new GdbServer(_gdb!.Link, debug, Options.Logger) } } : _plan;

            // A machine in this process takes the locks itself.
            ReleaseImages();
            using (console)
            using (channel)
            {
                Machine machine = Options.CheckpointFolder is { } checkpoint
                    ? FrozenMachine.Start(checkpoint, _plan, console.SafeHandle, channel.SafeHandle, Options.Logger)
                    : WarmStart.Start(_plan, StateCache.Beside(_kit.Folder), console.SafeHandle, channel.SafeHandle, Options.Logger);
                return await ExitTracer.AsPlannedAsync(machine, _plan);
            }
        }

        if (_labUse == LabUse.Auto)
        {
            Options.Logger.UsingLab();
        }

        ResidentMonitor? resident = Options.CheckpointFolder is null ? ResidentMonitor.For(_plan, LabMonitor.Executable!) : null;
        LabOptions fit = LabToFit() with { Mailboxes = _shares.OpenMailboxes(), Resident = resident };
        LabHost lab = await LabStarter.StartAsync(fit, _kit, Options.Logger, cancellation);
        LabMonitor monitor = await LabMonitor.StartAsync(lab, _plan, Options.CheckpointFolder, console, channel, Options.Logger, cancellation);
        monitor.Bridge(ParcelKind.Network, Network?.Link);
        monitor.Bridge(ParcelKind.Debugger, _gdb?.Link);
        return monitor;
    }

    private HostNetwork StartNetwork(StackSettings settings) => new(
        settings,
        LabMonitor.Executable ?? throw new MiniVmmException($"A network needs the native minivmm, which is not in {AppContext.BaseDirectory}. Reference the MiniVmm NuGet package, which puts it there."),
        Options.Logger);

    private void ReleaseImages() => Array.ForEach(_images, image => image.Dispose());

    private void Check()
    {
        _ = ArmFaults.Of(Options.Faults, Options.Disks);
        if (Options.Kernel is null || KernelName.IsSeries(Options.Kernel))
        {
            Machine.CheckSettings(_plan);
        }
        else
        {
            Machine.Check(_plan);
        }

        if (Options.Initrd is null)
        {
            GuestKit.Check(Options.Kernel, Options.Modules);
        }
        else if (!File.Exists(Options.Initrd))
        {
            throw new MiniVmmException($"The initrd '{Options.Initrd}' is missing, or is a folder. Check its path, or leave it out to use the kit's.");
        }
        else if (Options.Modules is { } modules)
        {
            throw new MiniVmmException($"The modules in '{modules}' would not be used, since your own initrd boots as it is. Leave out one or the other.");
        }
    }

    private bool ChooseLab()
    {
        string? whyNotKvm = _labUse == LabUse.Always ? null : KvmSupport.Probe();
        if (whyNotKvm is null && _labUse != LabUse.Always)
        {
            return false;
        }

        if (_labUse == LabUse.Never)
        {
            throw new MiniVmmException(whyNotKvm!);
        }

        if (LabHost.FindEmulator() is null)
        {
            throw new MiniVmmException($"{whyNotKvm} The lab can stand in for KVM, but QEMU is not on PATH. {Distribution.Here.Remedy("qemu-system-x86")}".TrimStart());
        }

        if (LabMonitor.Executable is null)
        {
            throw new MiniVmmException($"The lab needs the native minivmm, which is not in {AppContext.BaseDirectory}. Reference the MiniVmm NuGet package, which puts it there.");
        }

        LabToFit().Check();
        return true;
    }

    public LabOptions LabToFit()
    {
        var usual = new LabOptions();
        long ramDisks = Options.Disks.Where(disk => !disk.IsNull).Sum(disk => disk.Size);
        return usual with
        {
            Cpus = Math.Clamp(Math.Min(Options.Cpus + 1, Environment.ProcessorCount), usual.Cpus, LabOptions.MaxCpus),
            MemoryBytes = Math.Max(usual.MemoryBytes, Options.MemoryBytes + ramDisks + LabOwnMemory),
            Images = _images,
            Boot = Options.Boot,
        };
    }
}
