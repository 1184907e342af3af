using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Sharing;
using MiniVmm.States;
using MiniVmm.Text;
using MiniVmm.Warnings;

namespace MiniVmm.Launching;

/// <summary>A started machine with its console and its agent. It turns a lost agent into the reason why the guest ended.</summary>
internal sealed class RunningGuest : IAsyncDisposable
{
    private static readonly TimeSpan PingPatience = TimeSpan.FromSeconds(2);

    /// <summary>Where a disk is at stake, a slow guest must not be taken for a wedged one.</summary>
    private static readonly TimeSpan LastPingPatience = TimeSpan.FromSeconds(20);

    private static readonly TimeSpan PowerOffPatience = TimeSpan.FromMinutes(1);

    /// <summary>Between the channel closing and the news of why, which may have to come out of a lab.</summary>
    private static readonly TimeSpan EndPatience = TimeSpan.FromSeconds(10);

    private readonly Launch _launch;
    private readonly LastLines _tail = new();

    /// <summary>Completes once the machine has ended and all of its console output has been passed on.</summary>
    private Task _consoleDrained = Task.CompletedTask;

    /// <summary>Somebody has had the exception that says how the guest ended.</summary>
    private volatile bool _isEndTold;

    private Task? _waking;
    private Task? _disposal;
    private MiniVmmException? _failedCut;

    /// <summary>Takes over the launch, its monitor and the near ends of its sockets.</summary>
    public RunningGuest(Launch launch, IMonitor monitor, Socket console, Socket channel)
    {
        ILogger log = launch.Options.Logger;
        _launch = launch;
        Monitor = monitor;
        Console = new NetworkStream(console, ownsSocket: true);
        Agent = new AgentClient(new NetworkStream(channel, ownsSocket: true), log, launch.Modules);
        Files = new FileCopier(Agent, log);
    }

    public Launch Launch => _launch;

    public IMonitor Monitor { get; }

    public AgentClient Agent { get; }

    public FileCopier Files { get; }

    /// <summary>Follows the kernel's log from <see cref="SetUpAsync"/> on, if the options ask for that.</summary>
    public KernelWatch? Kernel { get; private set; }

    /// <summary>Write here to type at the guest. <see cref="ReadConsole"/> does the reading.</summary>
    public Stream Console { get; }

    /// <summary>The last lines of the console under a heading, or nothing.</summary>
    public string LastWords => _tail.ToString() is { Length: > 0 } lines ? $" Its last console lines:\n{lines}" : "";

    /// <summary>Describes each place that keeps what the guest writes. Of a share's files, it holds back only those that are mapped.</summary>
    public string[] KeptPlaces =>
    [
        .. _launch.Options.Disks.Where(disk => disk is { Path: not null, ReadOnly: false, Snapshot: false }).Select(disk => $"'{disk.Name}'"),
        .. _launch.Options.Shares.Where(share => !share.ReadOnly).Select(share => $"mapped files in '{share.HostPath}'"),
    ];

    /// <summary>It comes from the cache of saved states, and no debugger may be holding it.</summary>
    public bool MayStartFalsely => Monitor.RestoredFrom is not null && _launch.Options is { HasAgent: true, Gdb: null, CheckpointFolder: null };

    public bool IsPaused { get; private set; }

    /// <summary>Once it is set, the guest is asked nothing more, and its disposal is a power cut in which this decides what volatile disks lose.</summary>
    public int? CutSeed { get; set; }

    /// <exception cref="GuestEndedException">There is nothing left to pause or resume.</exception>
    public async Task SetPausedAsync(bool on)
    {
        if (Monitor.Ended.IsCompleted || CutSeed is not null)
        {
            throw new GuestEndedException($"The guest has ended, so it cannot be {(on ? "paused" : "resumed")}.");
        }

        await Monitor.SetPausedAsync(on);
        IsPaused = on;
    }

    /// <summary>So that a guest that is paused can write out its caches.</summary>
    public Task TryResumeAsync() => IsPaused ? Task.WhenAny(SetPausedAsync(on: false)) : Task.CompletedTask;

    /// <summary>Starts to pass the console's output on. Until then, and whenever <paramref name="receive"/> is slow, the guest waits.</summary>
    public void ReadConsole(Func<ReadOnlyMemory<byte>, ValueTask> receive) => _consoleDrained = Task.Run(async () =>
    {
        byte[] chunk = new byte[4096];
        for (int count; (count = await ReadConsoleAsync(chunk)) > 0;)
        {
            _tail.Append(chunk.AsSpan(0, count));
            await receive(chunk.AsMemory(0, count));
        }
    });

    /// <summary>The first part of <see cref="SetUpAsync"/>, in which nothing of the user's runs: it waits for init, and mounts the shares.</summary>
    /// <exception cref="FalseStartException">Only if <see cref="MayStartFalsely"/>.</exception>
    public Task WakeAsync(CancellationToken cancellation) =>
        _waking ??= MayStartFalsely ? GreetRestoredAsync(Monitor.RestoredFrom!, cancellation) : GreetAsync(cancellation);

    /// <summary>Waits for the guest, and makes it what its options describe. The command and the library both come through here.</summary>
    /// <param name="copies">What to copy in, before any fault is armed.</param>
    /// <param name="cancellation">Leaves the guest half set up.</param>
    public async Task SetUpAsync(IEnumerable<Transfer> copies, CancellationToken cancellation)
    {
        VmOptions options = _launch.Options;

        // A checkpoint holds the mounts, the modules and the init as its guest left them.
        bool isFresh = options.CheckpointFolder is null;
        string? init = isFresh ? options.Init : null;
        await WakeAsync(cancellation);
        if (isFresh)
        {
            await WatchAsync(GuestModules.LoadAsync(Agent, options.Modprobe, cancellation), cancellation);
        }

        if (init is not null)
        {
            await WatchAsync(OwnInit.PrepareAsync(Agent, init, options.IsOnHostRoot, options.PlaceShares(), cancellation), cancellation);
        }

        foreach (Transfer copy in copies)
        {
            await WatchAsync(Files.CopyInAsync(copy.HostPath, copy.GuestPath, cancellation), cancellation);
        }

        if (init is not null)
        {
            await WatchAsync(OwnInit.BootAsync(Agent, init, cancellation), cancellation);
        }

        // Only now, so that the guest's own look at its disks uses up no fault's count.
        if (options.Faults.Count > 0)
        {
            await Monitor.OrderAsync(FaultOrders.Of(options.Faults, options.Disks), cancellation);
        }

        if (_launch.Excuses is { } excuses)
        {
            Kernel = await WatchAsync(KernelWatch.StartAsync(Agent, excuses, cancellation), cancellation);
        }

        Monitor.NoteGuestIsSetUp();
    }

    /// <summary>Awaits work that needs the agent.</summary>
    /// <exception cref="GuestEndedException">The guest ended first.</exception>
    public async Task WatchAsync(Task work, CancellationToken cancellation)
    {
        try
        {
            await work.WaitAsync(cancellation);
        }
        catch (AgentGoneException)
        {
            await Task.WhenAny(Monitor.Ended, Task.Delay(EndPatience, cancellation));
            cancellation.ThrowIfCancellationRequested();
            if (!Monitor.Ended.IsCompleted)
            {
                throw new GuestEndedException($"The guest closed its command channel.{LastWords}");
            }

            throw Describe(await EndAsync(cancellation));
        }
    }

    public async Task<T> WatchAsync<T>(Task<T> work, CancellationToken cancellation)
    {
        await WatchAsync((Task)work, cancellation);
        return await work;
    }

    /// <summary>Waits for the guest to power off, reboot or halt, and throws if it ends in any other way.</summary>
    public async Task WaitForOrderlyEndAsync(CancellationToken cancellation)
    {
        MachineEnd end = await EndAsync(cancellation);
        if (end.Cause is not (EndCause.PowerOff or EndCause.Reboot or EndCause.Halt))
        {
            throw Describe(end);
        }
    }

    /// <summary>Has the guest write out what it has cached, and stop.</summary>
    public async Task PowerOffAsync(CancellationToken cancellation)
    {
        await Task.WhenAny(Agent.PowerOffAsync()).WaitAsync(cancellation);
        await WaitForOrderlyEndAsync(cancellation);
    }

    /// <summary>Powers the guest off if it can be, and gives up on one that is wedged. The caller then pulls the plug.</summary>
    /// <returns>What to throw, if writes to the guest's images or shares may be lost.</returns>
    public async Task<MiniVmmException?> ShutDownAsync()
    {
        if (!Agent.Ready.IsCompletedSuccessfully || _isEndTold || CutSeed is not null)
        {
            return null;
        }

        await TryResumeAsync();
        string reason = "It no longer answers.";
        if (await RespondsAsync(KeptPlaces.Length > 0 ? LastPingPatience : PingPatience))
        {
            using var patience = new CancellationTokenSource(PowerOffPatience);
            Task poweringOff = await Task.WhenAny(PowerOffAsync(patience.Token));
            if (poweringOff.IsCompletedSuccessfully)
            {
                return null;
            }

            reason = poweringOff.Exception?.InnerException?.Message ?? "It took too long.";
        }
        else if (Monitor.Ended.IsCompleted || Agent.Closed.IsCompleted)
        {
            // The channel closes a moment before the monitor says why.
            Task ending = await Task.WhenAny(WaitForOrderlyEndAsync(CancellationToken.None).WaitAsync(EndPatience));
            if (ending.IsCompletedSuccessfully)
            {
                return null;
            }

            Exception cause = ending.Exception!.InnerException!;
            reason = cause is TimeoutException ? reason : cause.Message;
        }

        if (KeptPlaces.Length == 0)
        {
            _launch.Options.Logger.NotPoweredOff(reason);
        }

        return DescribeUnplugging(reason);
    }

    /// <summary>What pulling the plug on a guest that did not power off may cost. Null if nothing is at stake.</summary>
    public MiniVmmException? DescribeUnplugging(string reason) => KeptPlaces.Length == 0 || CutSeed is not null
        ? null
        : new MiniVmmException($"The guest did not power off, so what it had cached for {string.Join(" and ", KeptPlaces)} may be lost. {reason}");

    /// <summary>False for a guest that has ended, is wedged, or has no agent.</summary>
    public async Task<bool> RespondsAsync(TimeSpan? within = null)
    {
        if (!Agent.Ready.IsCompletedSuccessfully || Monitor.Ended.IsCompleted || CutSeed is not null)
        {
            return false;
        }

        using var patience = new CancellationTokenSource(within ?? PingPatience);
        return (await Task.WhenAny(Agent.PingAsync(patience.Token))).IsCompletedSuccessfully;
    }

    /// <summary>Stops the machine at once, as pulling its plug would.</summary>
    public ValueTask DisposeAsync() => new(_disposal ??= StopAsync());

    /// <summary>Call it after disposal, when all that will reach the images has.</summary>
    /// <exception cref="MiniVmmException">The host could not store all that the guest wrote to its disks or its folders.</exception>
    public void RequireNoLoss()
    {
        if (FindLoss() is { } loss)
        {
            throw loss;
        }
    }

    /// <summary>What <see cref="RequireNoLoss"/> would throw.</summary>
    public MiniVmmException? FindLoss()
    {
        string names = string.Join(" and ", [.. Monitor.DisksWithLoss.Select(disk => $"'{disk}'"), .. _launch.Shares.WithLoss]);
        return names == "" ? _failedCut : new MiniVmmException(
            $"The host could not store all that the guest wrote to {names}, so some of it is lost. "
            + "Check that the storage works and has room, and run it again.");
    }

    private async Task GreetAsync(CancellationToken cancellation)
    {
        VmOptions options = _launch.Options;
        if (!options.HasAgent)
        {
            return;
        }

        bool isFresh = options.CheckpointFolder is null;
        Task ready = isFresh ? Agent.Ready : Agent.RenewAsync();
        await _launch.BootWatch!.AwaitAsync(WatchAsync(ready, cancellation), () => LastWords);
        if (options.HostName is { } name)
        {
            await WatchAsync(Agent.NameHostAsync(name, cancellation), cancellation);
        }

        HostShares shares = _launch.Shares;
        await WatchAsync(isFresh ? shares.MountAsync(Agent, options.User, cancellation) : shares.CatchUpAsync(Agent, cancellation), cancellation);
    }

    private async Task GreetRestoredAsync(UsedState state, CancellationToken cancellation)
    {
        Task greeting = GreetAsync(cancellation);
        try
        {
            // Only the wait for init has a deadline: a share may lie on storage that is slow.
            await state.AwaitAsync(Task.WhenAny(Agent.Ready, greeting).WaitAsync(cancellation));
            await greeting;
        }
        catch (MiniVmmException) when (Monitor.Ended is { IsCompleted: true, Result.Cause: not EndCause.Stopped })
        {
            throw state.NoteCrash();
        }
    }

    private async Task LoseUnflushedWritesAsync(int seed)
    {
        try
        {
            await Monitor.SetPausedAsync(on: true);
            await Monitor.OrderAsync(new CutPower(seed), CancellationToken.None);
        }
        catch (MiniVmmException failure)
        {
            _failedCut = failure;
        }
    }

    private async Task StopAsync()
    {
        if (CutSeed is { } seed && _launch.Options.Disks.Any(disk => disk.Volatile))
        {
            await LoseUnflushedWritesAsync(seed);
        }

        await Monitor.DisposeAsync();
        await Agent.DisposeAsync();
        await Console.DisposeAsync();
        _launch.Dispose();
    }

    private async Task<int> ReadConsoleAsync(byte[] chunk)
    {
        try
        {
            return await Console.ReadAsync(chunk);
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // A socket that is closed with input unread reports a reset in place of its end.
            return 0;
        }
    }

    private async Task<MachineEnd> EndAsync(CancellationToken cancellation)
    {
        MachineEnd end = await Monitor.Ended.WaitAsync(cancellation);
        await _consoleDrained.WaitAsync(cancellation);
        _isEndTold = true;

        // Whoever took the last of the output may have cancelled just now, because it could not be stored.
        cancellation.ThrowIfCancellationRequested();
        return end;
    }

    private Exception Describe(MachineEnd end) => end.Cause switch
    {
        EndCause.HostError => new MiniVmmException(end.Detail!),
        EndCause.Stopped => new ObjectDisposedException("VirtualMachine"),
        EndCause.Panic => new GuestEndedException($"The guest's kernel panicked.{LastWords}"),
        EndCause.TripleFault => new GuestEndedException($"{end.Detail}\n{LastWords.TrimStart()}".TrimEnd()),
        EndCause.Reboot => new GuestEndedException($"The guest rebooted before the command ended.{LastWords}"),
        EndCause.Halt => new GuestEndedException($"The guest halted before the command ended.{LastWords}"),
        _ => new GuestEndedException($"The guest powered off before the command ended.{LastWords}"),
    };
}
