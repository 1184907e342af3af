using System.Globalization;
using System.Net;
using MiniVmm.Agent;
using MiniVmm.Checkpoints;
using MiniVmm.Devices;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Net;
using MiniVmm.Launching;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Networking;
using MiniVmm.Sharing;
using MiniVmm.States;
using MiniVmm.Staying;
using MiniVmm.Warnings;

namespace MiniVmm;

/// <summary>
/// A running Linux guest. Its methods may be called from several threads at once, and one process may hold several guests.
/// Those that need the guest throw <see cref="GuestEndedException"/> once it has crashed or stopped.
/// </summary>
/// <remarks>Unlike the <c>minivmm</c> command, the library does not confine the process that it runs in.</remarks>
public sealed partial class VirtualMachine : IAsyncDisposable
{
    private readonly RunningGuest _guest;
    private readonly VmOptions _options;
    private readonly CallerContext _caller;
    private readonly HostNetwork? _network;
    private readonly Lazy<Task> _disposal;
    private GuestServer? _server;
    private Stream? _consoleLog;

    private VirtualMachine(RunningGuest guest, VmOptions options, HostNetwork? network)
    {
        _network = network;
        _guest = guest;
        _options = options;
        _caller = new CallerContext(options.Root, options.User, options.Image);
        _consoleLog = options.ConsoleLog;
        _disposal = new(StopAsync);
        guest.ReadConsole(LogConsoleAsync);
    }

    internal IMonitor Monitor => _guest.Monitor;

    internal RunningGuest Guest => _guest;

    internal bool IsDisposed => _disposal.IsValueCreated;

    /// <summary>Its <see cref="VmOptions.Lab"/> says where this guest runs.</summary>
    internal VmOptions Options => _options;

    /// <summary>Boots a guest, and returns once it takes commands. The first call on a host builds the guest kit.</summary>
    /// <exception cref="MiniVmmException">The options or their files cannot be used, or this host cannot run the guest.</exception>
    /// <exception cref="GuestEndedException">The guest did not survive its boot.</exception>
    public static Task<VirtualMachine> StartAsync(VmOptions options, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(options);
        return Task.Run(() => BootAsync(StoredCheckpoint.Resolve(options), cancellation), cancellation);
    }

    /// <summary>Runs a program with its arguments, and collects what it writes.</summary>
    public Task<CommandResult> RunAsync(params IEnumerable<string> arguments) => RunAsync(new GuestCommand(arguments), CancellationToken.None);

    /// <summary>Runs a command to its end. Cancelling kills the command, and leaves the guest running.</summary>
    /// <exception cref="KernelWarningException">The kernel reported trouble, under <see cref="VmOptions.FailOnWarning"/>.</exception>
    public Task<CommandResult> RunAsync(GuestCommand command, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(command);
        return WithAgent(
            () => _guest.Kernel is { } kernel ? RelayWatchedAsync(kernel, command, cancellation) : RelayAsync(command, cancellation),
            cancellation);
    }

    /// <summary>Copies a file or a folder into the guest, with modes and links. A dynamically linked program brings its libraries.</summary>
    public Task CopyInAsync(string hostPath, string guestPath, CancellationToken cancellation = default) =>
        WithAgent(() => _guest.Files.CopyInAsync(hostPath, guestPath, cancellation), cancellation);

    /// <summary>Copies a file or a folder out of the guest. Whatever the guest sends, nothing is written outside <paramref name="hostPath"/>.</summary>
    public Task CopyOutAsync(string guestPath, string hostPath, CancellationToken cancellation = default) =>
        WithAgent(() => _guest.Files.CopyOutAsync(guestPath, hostPath, cancellation), cancellation);

    /// <summary>Where on the host one of <see cref="VmOptions.Ports"/> is published.</summary>
    /// <exception cref="MiniVmmException">That port is not published, or the network stack has died.</exception>
    public IPEndPoint HostEndPointOf(int guestPort, bool udp = false) => HostNetwork.Locate(_network, guestPort, udp);

    /// <summary>Waits until a server in the guest listens on a published port, and tells where on the host it answers.</summary>
    /// <exception cref="MiniVmmException">That port is not published, or the network stack has died.</exception>
    public async Task<IPEndPoint> WaitForPortAsync(int guestPort, bool udp = false, CancellationToken cancellation = default)
    {
        _ = HostEndPointOf(guestPort, udp);
        await WithAgent(async () =>
        {
            using AgentCommand waiting = _guest.Agent.Start(CommandRequest.BuiltIn("await-port", udp ? "udp" : "tcp", guestPort.ToString(CultureInfo.InvariantCulture)));
            await waiting.CaptureAsync(cancellation);
        }, cancellation).ConfigureAwait(false);
        return HostEndPointOf(guestPort, udp);
    }

    /// <summary>Saves the guest's memory and disks, so that other guests can start from them. This one stands still meanwhile, and then goes on.</summary>
    /// <exception cref="MiniVmmException">A command still runs, the guest has a debugger, or there is no room for the files.</exception>
    public Task<Checkpoint> TakeCheckpointAsync(CancellationToken cancellation = default) =>
        WithAgent(() => Checkpoint.TakeAsync(_guest, _options, cancellation), CancellationToken.None);

    /// <summary>The same into a new or empty folder that lasts, for <see cref="VmOptions.From"/> and <c>--from</c>.</summary>
    /// <exception cref="MiniVmmException">As for <see cref="TakeCheckpointAsync"/>, or the folder is not empty.</exception>
    public Task SaveCheckpointAsync(string folder, CancellationToken cancellation = default)
    {
        ArgumentException.ThrowIfNullOrEmpty(folder);
        return WithAgent(() => StoredCheckpoint.SaveAsync(_guest, folder, cancellation), CancellationToken.None);
    }

    /// <summary>Reads the counters. They can still be read after the guest has ended.</summary>
    public async Task<VmCounters> ReadCountersAsync(CancellationToken cancellation = default)
    {
        ObjectDisposedException.ThrowIf(_disposal.IsValueCreated, this);
        MachineStats stats = await Task.Run(() => Monitor.ReadStatsAsync(cancellation), cancellation).ConfigureAwait(false);
        return new VmCounters
        {
            Exits = stats.Exits?.Total,
            Transport = stats.OnPci ? VirtioTransport.Pci : VirtioTransport.Mmio,
            ExitReasons = stats.ExitReasonsSince(before: null),
            Disks = [.. stats.Disks.Select(disk => new DiskCounters
            {
                Mode = IoModeNames.Parse(disk.Mode),
                Requests = disk.Requests,
                Errors = disk.Errors,
                BytesRead = disk.BytesRead,
                BytesWritten = disk.BytesWritten,
                Kicks = disk.Kicks,
                Interrupts = disk.Interrupts,
            })],
            Shares = [.. stats.Devices.OfType<ShareStats>().Select(share => new ShareCounters { Requests = share.Requests, Kicks = share.Kicks, Interrupts = share.Interrupts })],
            Network = stats.Devices.OfType<NetStats>().Where(net => net.Name == NetStats.OwnName).Select(net => new NetworkCounters { Requests = net.Requests, Kicks = net.Kicks, Interrupts = net.Interrupts }).FirstOrDefault(),
        };
    }

    /// <summary>Gives the disks these faults in place of any that they had, also while commands run. An empty list mends them.</summary>
    public Task SetFaultsAsync(IEnumerable<DiskFault> faults, CancellationToken cancellation = default)
    {
        ObjectDisposedException.ThrowIf(_disposal.IsValueCreated, this);
        return Monitor.OrderAsync(FaultOrders.Of([.. faults], _options.Disks), cancellation);
    }

    /// <summary>
    /// Stops the guest at once, and disposes of it. What it had cached is lost, and the images keep what it had sent to its disks.
    /// <see cref="PowerCutTest"/> also tries what a disk's own cache could lose.
    /// </summary>
    /// <exception cref="MiniVmmException">The host could not store all that the guest had sent.</exception>
    public Task CutPowerAsync() => CutPowerAsync(seed: 0);

    /// <summary>The same. <paramref name="seed"/> decides which unflushed writes a <see cref="DiskSpec.Volatile"/> disk loses or tears.</summary>
    /// <exception cref="MiniVmmException">The host could not store all that the guest had sent.</exception>
    public Task CutPowerAsync(int seed)
    {
        _guest.CutSeed ??= seed;
        return _disposal.Value;
    }

    /// <summary>Freezes the guest until <see cref="ResumeAsync"/>. Its clocks go on, and whatever needs it waits. Disposing of it resumes it first.</summary>
    public Task PauseAsync() => SetPausedAsync(on: true);

    /// <summary>Lets a paused guest go on.</summary>
    public Task ResumeAsync() => SetPausedAsync(on: false);

    /// <summary>Waits until the guest powers off, reboots or halts by itself.</summary>
    /// <exception cref="GuestEndedException">It panicked or triple-faulted.</exception>
    public Task WaitForEndAsync(CancellationToken cancellation = default) => Task.Run(() => _guest.WaitForOrderlyEndAsync(cancellation), cancellation);

    /// <summary>Lets a guest that still responds write out its caches, for up to a minute, then frees all that it held.</summary>
    /// <exception cref="MiniVmmException">
    /// Writes to an image or a share may be lost: the guest did not power off, or the host could not store them. All is freed even so.
    /// </exception>
    public ValueTask DisposeAsync() => new(_disposal.Value);

    private static async Task<VirtualMachine> BootAsync(VmOptions options, CancellationToken cancellation)
    {
        options = await ImageRoot.ResolveAsync(options, cancellation);
        try
        {
            return await LaunchAsync(options, cancellation);
        }
        catch (FalseStartException falseStart)
        {
            options.Logger.StartedFalsely(falseStart.Message);
            return await LaunchAsync(options with { Boot = BootMode.Cold }, cancellation);
        }
    }

    private static async Task<VirtualMachine> LaunchAsync(VmOptions options, CancellationToken cancellation)
    {
        var launch = new Launch(options);
        VirtualMachine? machine = null;
        GuestListing? listing = null;
        try
        {
            listing = options.Name is null ? null : GuestListing.Claim(options.Name);
            await launch.GatherBootFilesAsync(cancellation);
            RunningGuest guest = await launch.StartAsync(cancellation);
            machine = new VirtualMachine(guest, options with { Lab = launch.Venue.Again }, launch.Network);
            await guest.SetUpAsync(copies: [], cancellation);
            if (listing is not null)
            {
                machine._server = new GuestServer(listing, ExecDefaults.None, stop: () => _ = machine._disposal.Value);
                machine._server.Admit(guest);
            }

            return machine;
        }
        catch
        {
            if (machine is not null)
            {
                // The first failure is the one to tell.
                await machine._disposal.Value.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            }

            listing?.Dispose();
            launch.Dispose();
            throw;
        }
    }

    private CommandRequest RequestOf(GuestCommand command) =>
        _caller.Complete(WorkingFolder.Settle(_options, command.ToRequest()), CallerContext.OwnVariables);

    private Task SetPausedAsync(bool on)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        return Task.Run(() => _server?.SetPausedAsync(_guest, on) ?? _guest.SetPausedAsync(on));
    }

    private async Task<CommandResult> RelayAsync(GuestCommand command, CancellationToken cancellation)
    {
        using CapturedText output = new(), error = new();
        using AgentCommand running = _guest.Agent.Start(RequestOf(command));
        int status = await running.RelayAsync(command.Input, command.Output ?? output, command.Error ?? error, cancellation);
        return new CommandResult { ExitStatus = status, Output = output.ToString(), Error = error.ToString() };
    }

    private async Task<CommandResult> RelayWatchedAsync(KernelWatch kernel, GuestCommand command, CancellationToken cancellation)
    {
        Findings findings = kernel.Begin();
        CommandResult result;
        try
        {
            result = await RelayAsync(command, cancellation);
            await kernel.CatchUpAsync(cancellation);
        }
        catch
        {
            LogReports(kernel.End(findings));
            throw;
        }

        return kernel.End(findings) is { Count: > 0 } reports ? throw new KernelWarningException(reports, result) : result;
    }

    /// <summary>For those that no command is left to throw.</summary>
    private void LogReports(IReadOnlyList<KernelReport> reports)
    {
        foreach (KernelReport report in reports)
        {
            _options.Logger.KernelReported(report.Quoted);
        }
    }

    // Work starts on the pool, so that no await inside the library comes back to the caller's synchronisation context.
    private Task<T> WithAgent<T>(Func<Task<T>> work, CancellationToken cancellation) =>
        Task.Run(() => _guest.WatchAsync(Task.Run(RequireAgent(work)), cancellation), cancellation);

    private Task WithAgent(Func<Task> work, CancellationToken cancellation) =>
        Task.Run(() => _guest.WatchAsync(Task.Run(RequireAgent(work)), cancellation), cancellation);

    private T RequireAgent<T>(T work)
    {
        ObjectDisposedException.ThrowIf(_disposal.IsValueCreated, this);
        return _options.HasAgent ? work : throw new InvalidOperationException("A guest with an initrd or an init of its own runs no commands and copies no files.");
    }

    private async ValueTask LogConsoleAsync(ReadOnlyMemory<byte> output)
    {
        try
        {
            await (_consoleLog?.WriteAsync(output) ?? ValueTask.CompletedTask);
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException or NotSupportedException)
        {
            _options.Logger.ConsoleDropped(error.Message);
            _consoleLog = null;
        }
    }

    private Task StopAsync() => Task.Run(async () =>
    {
        using GuestServer? server = _server;
        MiniVmmException? loss = await _guest.ShutDownAsync();
        await _guest.DisposeAsync();
        if (_guest.Kernel is { } kernel)
        {
            LogReports(kernel.End(kernel.Begin()));
        }

        loss = _guest.FindLoss() ?? loss;
        server?.Listing.End(loss);
        if (loss is not null)
        {
            throw loss;
        }
    });
}
