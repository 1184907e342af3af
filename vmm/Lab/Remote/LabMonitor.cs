using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Kit;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.States;
using MiniVmm.Text;

namespace MiniVmm.Lab.Remote;

/// <summary>A machine in a lab of its own, run there by a <see cref="MonitorServer"/> in the native executable.</summary>
internal sealed partial class LabMonitor : IMonitor
{
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(5);

    /// <summary>Where an image is at stake. A lab that has frozen is found out sooner.</summary>
    private static readonly TimeSpan WriteOutPatience = TimeSpan.FromMinutes(1);

    private readonly LabHost _lab;
    private readonly LabLink _link;
    private readonly LabPaths _paths = new();
    private readonly ILogger _log;
    private readonly AgentCommand _server;
    private readonly Relay _relay;
    private readonly MonitorClient _client;
    private readonly Task _listening;
    private readonly TaskCompletionSource<MachineEnd> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private MonitorClosed? _closed;

    private LabMonitor(LabHost lab, LabLink link, string executable, ILogger log)
    {
        _lab = lab;
        _link = link;
        _log = log;
        _server = lab.Resident ?? lab.Agent.Start(MonitorServer.Command(LabHost.PathInLab(executable), lab));
        _relay = new Relay(_server.Output, _server.Input);
        _client = new MonitorClient(_relay);
        _listening = ListenAsync();
    }

    public Task<MachineEnd> Ended => _ended.Task;

    public UsedState? RestoredFrom => _lab.Resident is null ? null : _lab.RestoredFrom;

    /// <summary>A server that never closed its images may have had writes to any of them in the lab's cache.</summary>
    public IReadOnlyList<string> DisksWithLoss =>
        [.. _lab.Disks.WithLoss.Union(_closed?.DisksWithLoss.Select(_paths.OutOfLab) ?? _lab.Disks.Written)];

    /// <summary>Starts a lab of this shape, and the machine in it.</summary>
    /// <param name="machine">What to run, with the host's paths.</param>
    /// <param name="ends">The sockets are taken over. The shares' servers stay in this process, where the host's files are.</param>
    /// <param name="shape">Holds the machine's images.</param>
    /// <param name="executable">The native <c>minivmm</c>.</param>
    /// <param name="kit">Has the lab's kernel.</param>
    /// <param name="log">Takes the notices of both.</param>
    /// <param name="cancellation">Ends the lab.</param>
    public static async Task<IMonitor> StartAsync(
        StartMachine machine, MachineEnds ends, LabOptions shape, string executable, GuestKit kit, ILogger log, CancellationToken cancellation)
    {
        var link = new LabLink(ends.Shares);
        bool mayReside = machine.Plan.MayStartWarm && machine.CheckpointFolder is null;
        LabOptions options = shape with
        {
            Window = link.Window,
            Mailboxes = link.Mailboxes,
            Resident = mayReside ? new ResidentMonitor(machine.Plan, executable) : null,
        };

        LabHost? lab = null;
        LabMonitor? monitor = null;
        try
        {
            lab = await LabStarter.StartAsync(options, kit, log, cancellation);
            link.Pace.NoteSetUp(isGoingOn: true);
            link.CarryStreams(ends);
            monitor = new LabMonitor(lab, link, executable, log);
            await monitor.StartMachineAsync(machine, cancellation);
            return monitor;
        }
        catch
        {
            if (lab is not null)
            {
                await lab.DisposeAsync();
            }

            await (monitor?._listening ?? Task.CompletedTask);
            link.Dispose();
            throw;
        }
    }

    public void NoteGuestIsSetUp() => _link.Pace.NoteSetUp(isGoingOn: false);

    public async Task<MachineStats> ReadStatsAsync(CancellationToken cancellation)
    {
        MachineStats stats = await AwaitAsync(_client.AskAsync(new ReadStats()), cancellation);
        return _paths.OutOfLab(stats);
    }

    public async Task WriteTraceAsync(Stream destination, CancellationToken cancellation)
    {
        byte[] trace = await AwaitAsync(_client.AskAsync(new ReadTrace()), cancellation);
        await destination.WriteAsync(trace, cancellation);
    }

    public Task<string> DescribeVcpusAsync(CancellationToken cancellation) => AwaitAsync(_client.AskAsync(new DescribeVcpus()), cancellation);

    public Task SetPausedAsync(bool on) => CallAsync(new SetPaused(on), CancellationToken.None);

    public Task NameExitsAsync(bool on, CancellationToken cancellation) => CallAsync(new NameExits(on), cancellation);

    // On the pool, so that no await comes back to the caller's synchronisation context.
    public Task OrderAsync(DiskOrder order, CancellationToken cancellation) => Task.Run(async () =>
    {
        string? folder = order.Folder is null ? null : await ReachAsync(order.Folder, cancellation);
        await CallAsync(new GiveOrder(order with { Folder = folder }), cancellation);
    }, cancellation);

    public async Task FreezeAsync(string folder)
    {
        var freeze = new Freeze(await ReachAsync(folder, CancellationToken.None));
        await _lab.WithFileInterruptsOnAWorkingCpuAsync(() => CallAsync(freeze, CancellationToken.None));
    }

    public Task ThawAsync() => CallAsync(new Thaw(), CancellationToken.None);

    public async ValueTask DisposeAsync()
    {
        _ended.TrySetResult(new MachineEnd(EndCause.Stopped));
        _relay.Close();

        // A server that says its last word has closed the images, so every write that it took has reached the host.
        // Writing out the lab's cache may take a while, and is waited for as long as it gets on.
        Task hangingUp = HangUpAsync();
        long progress;
        do
        {
            progress = _lab.Disks.Requests;
            await Task.WhenAny(hangingUp, Task.Delay(_lab.Disks.Written.Any() ? WriteOutPatience : StopPatience));
        }
        while (!hangingUp.IsCompleted && _lab.Disks.Requests != progress);

        await _lab.DisposeAsync();
        await _listening;
        _link.Dispose();
    }

    [LoggerMessage("{Line}")]
    private static partial void LogRelayed(ILogger log, LogLevel level, string line);

    private async Task StartMachineAsync(StartMachine machine, CancellationToken cancellation)
    {
        string? checkpoint = machine.CheckpointFolder is null ? null : _paths.IntoTree(machine.CheckpointFolder);
        Task started = CallAsync(new StartMachine(_paths.IntoLab(machine.Plan), checkpoint), cancellation);
        _lab.Disks.Watch(report => _client.CallAsync(new GiveOrder(report)));
        _link.Watch(_lab.Cpus!, isShort => _client.CallAsync(new ExpectShortage(isShort)));
        try
        {
            await (RestoredFrom?.AwaitAsync(started) ?? started);
        }
        catch (MiniVmmException) when (RestoredFrom is not null && Ended is { IsCompleted: true, Result.Cause: EndCause.HostError })
        {
            throw RestoredFrom.NoteCrash();
        }
    }

    private Task CallAsync(MonitorCall call, CancellationToken cancellation) => AwaitAsync(_client.CallAsync(call), cancellation);

    /// <summary>Has a refusal name the files as the caller gave them.</summary>
    private async Task AwaitAsync(Task answer, CancellationToken cancellation)
    {
        try
        {
            await answer.WaitAsync(cancellation);
        }
        catch (MiniVmmException refusal)
        {
            throw new MiniVmmException(_paths.OutOfLab(refusal.Message));
        }
    }

    private async Task<TAnswer> AwaitAsync<TAnswer>(Task<TAnswer> answer, CancellationToken cancellation)
    {
        await AwaitAsync((Task)answer, cancellation);
        return await answer;
    }

    private async Task<string> ReachAsync(string hostFolder, CancellationToken cancellation)
    {
        await _lab.MountHostAsync(cancellation);
        return _paths.IntoTree(hostFolder);
    }

    private async Task HangUpAsync()
    {
        await _relay.Sent;
        await _server.Input.DisposeAsync();
        await _listening;
    }

    private async Task ListenAsync()
    {
        string failure;
        try
        {
            failure = await _lab.WatchAsync(ReadUntilServerEndsAsync());
        }
        catch (Exception error) when (error is MiniVmmException or IOException or ObjectDisposedException)
        {
            failure = error.Message;
        }

        _ended.TrySetResult(new MachineEnd(EndCause.HostError, failure));
        _client.Fail(failure);
        _link.EndStreams();
    }

    /// <returns>Why the server ended.</returns>
    private async Task<string> ReadUntilServerEndsAsync()
    {
        Task<string> lastWords = LastLines.ReadAsync(_server.Error, shownLines: 20);
        if (await _client.ListenAsync(Hear))
        {
            return "The monitor in the lab has ended.";
        }

        int status = await _server.Exited;
        return $"The monitor in the lab ended with status {status}.\n{await lastWords}".TrimEnd();
    }

    private void Hear(MonitorNews news)
    {
        switch (news)
        {
            case Logged logged:
                string line = _paths.OutOfLab(logged.Line);
                LogRelayed(_log, logged.Level, line);
                break;
            case MonitorClosed closed:
                _closed = closed;
                break;
            case MachineEnded ended:
                _ended.TrySetResult(ended.End);
                break;
        }
    }
}
