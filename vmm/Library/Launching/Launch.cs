using System.Net.Sockets;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent.Modules;
using MiniVmm.Debugging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Features;
using MiniVmm.Kit;
using MiniVmm.Links;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Networking;
using MiniVmm.Plans;
using MiniVmm.Sharing;
using MiniVmm.Warnings;

namespace MiniVmm.Launching;

/// <summary>The steps from options to a running machine. All that can be refused is refused before anything is built or booted.</summary>
internal sealed class Launch : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly GuestKit _kit;
    private readonly GdbListener? _gdb;
    private MachinePlan _plan;

    /// <summary>Checks the options and the files that they name, and locks the images. It writes no file that has a name.</summary>
    public Launch(VmOptions options)
    {
        Options = options with { Kernel = KernelName.Resolve(options.Kernel, Venue.QuirksHere) };
        _kit = new GuestKit(Options.Logger);
        Excuses = Options.ReadExcuses();
        try
        {
            Shares = _owned.Add(new HostShares(Options.PlaceShares(), Options.BindsShareThreads, PrepareRootFolder()));
            Network = StartNetwork();
            Links = _owned.Add(new HostLinks(Options.Links, Options.HostName, hasNetwork: Network is not null));
            _plan = PlanMachine();
            Check();
            Venue = Venue.Choose(Options, _kit, LockImages());
            _plan = _plan with { Quirks = Venue.Quirks };
            _gdb = ListenForGdb();
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public VmOptions Options { get; }

    public Venue Venue { get; }

    public HostShares Shares { get; }

    public HostNetwork? Network { get; }

    public HostLinks Links { get; }

    /// <summary>Null unless the kernel's log is to be watched.</summary>
    public Excuses? Excuses { get; }

    /// <summary>What the guest may load on demand. <see cref="GatherBootFilesAsync"/> finds it.</summary>
    public ModuleSource? Modules { get; private set; }

    /// <summary>What the guest's kernel has. <see cref="GatherBootFilesAsync"/> finds it.</summary>
    public KernelConfig KernelConfig { get; private set; } = KernelConfig.Unknown;

    /// <summary>Waits for the guest's init. <see cref="GatherBootFilesAsync"/> makes it.</summary>
    public BootWatch? BootWatch { get; private set; }

    /// <summary>Those that this process needs for this guest, beyond what every confined one has.</summary>
    public IEnumerable<uint> ExtraSystemCalls => Shares.SystemCalls.Concat(Venue.ExtraSystemCalls(_plan));

    /// <summary>Builds what the guest kit still lacks for this guest.</summary>
    public async Task GatherBootFilesAsync(CancellationToken cancellation, params string[] moreInitrds)
    {
        BootFiles files = Options.Initrd is { } initrd
            ? new BootFiles(await _kit.KernelAsync(Options.Kernel, cancellation), [initrd])
            : await _kit.PrepareAsync(Options.Kernel, Options.Modules, Options.Io == IoMode.Exitless, cancellation);
        Modules = files.Modules;
        KernelConfig = KitKernels.ConfigOf(_kit, files, Options.Modules, hasOwnInitramfs: Options.Initrd is not null);
        _plan = _plan with { KernelPath = files.Kernel, InitrdPaths = [.. files.Initrds, .. moreInitrds] };
        if (KernelConfig.SharesNeedNineP)
        {
            _plan = _plan with { Devices = [.. _plan.Devices.Select(Shares.OverNineP)] };
        }

        _plan = new KernelFit(Options, KernelConfig).Apply(_plan);
        BootWatch = new BootWatch(Options, KernelConfig, Venue.Quirks.IsEmulated);
        if (_gdb is not null)
        {
            _plan = GdbInvitation.AddTo(_plan, Options.GdbWait);
        }

        Machine.Check(_plan);
        await Venue.PrepareAsync(cancellation);
    }

    /// <summary>Starts the machine. The guest disposes of this launch at its end, and so keeps the image locks until then.</summary>
    public async Task<RunningGuest> StartAsync(CancellationToken cancellation)
    {
        if (_gdb is not null)
        {
            GdbInvitation.Show(Options.Logger, _gdb, _plan);
        }

        if (Options.CheckpointFolder is { } checkpoint)
        {
            Shares.Restore(checkpoint, cancellation);
        }

        (Socket console, Socket farConsole) = SocketPair.Create();
        (Socket channel, Socket farChannel) = SocketPair.Create();
        var ends = new MachineEnds(farConsole, farChannel)
        {
            Network = Network?.Link,
            Debugger = _gdb?.Link,
            Lans = Links.Cards,
            Shares = Shares.Servers,
        };
        try
        {
            IMonitor monitor = await Venue.StartAsync(_plan, ends, cancellation);
            return new RunningGuest(this, monitor, console, channel);
        }
        catch
        {
            foreach (Socket socket in (Socket[])[console, farConsole, channel, farChannel])
            {
                socket.Dispose();
            }

            throw;
        }
    }

    public void Dispose() => _owned.Dispose();

    private RootFolder? PrepareRootFolder()
    {
        if (Options.Root is null)
        {
            return null;
        }

        string workingFolder = Options.FirstWorkingFolder ?? WorkingFolder.Of(Options);
        return _owned.Add(new RootFolder(Options.IsOnHostRoot, workingFolder, Options.Logger) { GuestMemoryBytes = Options.MemoryBytes });
    }

    private HostNetwork? StartNetwork()
    {
        if (HostNetwork.Describe(Options.Network, Options.Ports, Options.HasAgent) is not { } settings)
        {
            return null;
        }

        return _owned.Add(new HostNetwork(settings, NativeExecutable.For("A network"), Options.Logger));
    }

    private MachinePlan PlanMachine()
    {
        MachinePlan plan = Options.ToPlan();
        NetPlan[] card = Network is null ? [] : [new NetPlan()];
        return plan with { Devices = [.. plan.Devices, .. Shares.Devices, .. card, .. Links.Devices] };
    }

    /// <summary>The machine opens the images again, and gives any warning about them then.</summary>
    private DiskImage[] LockImages()
    {
        DiskImage[] images = DisksPlan.OpenImages(Options.Disks, NullLogger.Instance, takeLocks: true);
        foreach (DiskImage image in images)
        {
            _owned.Add(image);
        }

        return images;
    }

    private GdbListener? ListenForGdb()
    {
        if (Options is { Gdb: null, GdbWait: true })
        {
            throw new MiniVmmException("The guest would wait for a debugger that has nowhere to connect. Add --gdb PORT, or leave out --gdb-wait.");
        }

        return Options.Gdb is { } place ? _owned.Add(new GdbListener(place)) : null;
    }

    private void Check()
    {
        _ = FaultOrders.Of(Options.Faults, Options.Disks);
        if (Options.Kernel is null || KernelName.IsFetched(Options.Kernel))
        {
            // The kit has yet to give the kernel's file.
            _ = new Blueprint(_plan);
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
}
