using System.Net.Sockets;
using System.Text;
using System.Threading.Channels;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Lab;
using MiniVmm.Machines;
using MiniVmm.Plans;
using MiniVmm.Text;

namespace MiniVmm.Monitors;

/// <summary>A machine in a lab of its own, run there by a <see cref="MonitorServer"/> in the native executable.</summary>
internal sealed class LabMonitor : IMonitor
{
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(5);

    private readonly LabHost _lab;
    private readonly LabPaths _paths = new();
    private readonly ILogger _log;
    private readonly AgentCommand _server;
    private readonly Relay _relay;
    private readonly Task _listening;
    private readonly TaskCompletionSource<MachineEnd> _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>The server answers in the order in which it was asked.</summary>
    private readonly Channel<TaskCompletionSource<byte[]>> _awaitingAnswer = Channel.CreateUnbounded<TaskCompletionSource<byte[]>>();

    private LabMonitor(LabHost lab, string executable, ILogger log)
    {
        _lab = lab;
        _log = log;
        _server = lab.Resident ?? lab.Agent.Start(CommandRequest.Of(LabHost.PathInLab(executable), "monitor"));
        _relay = new Relay(_server.Output, _server.Input);
        _listening = ListenAsync();
    }

    /// <summary>The native <c>minivmm</c>. The NuGet package puts it beside the library, in one of two places.</summary>
    public static string? Executable { get; set; } = Array.Find(
        [Path.Combine(AppContext.BaseDirectory, "runtimes/linux-x64/native/minivmm"), Path.Combine(AppContext.BaseDirectory, "minivmm")],
        File.Exists);

    public Task<MachineEnd> Ended => _ended.Task;

    /// <summary>Starts the machine, and takes over the lab and the two sockets.</summary>
    public static async Task<LabMonitor> StartAsync(LabHost lab, MachinePlan plan, string? checkpoint, Socket console, Socket channel, ILogger log, CancellationToken cancellation)
    {
        var monitor = new LabMonitor(lab, Executable!, log);
        try
        {
            if (checkpoint is not null)
            {
                monitor._relay.Post(ParcelKind.Origin, ByteText.Encode(LabHost.PathInTree(checkpoint)));
            }

            byte[] planned = MonitorJson.Write(monitor._paths.IntoLab(plan));
            Task started = monitor.AskAsync(ParcelKind.Plan, planned);
            lab.Disks.Watch(news => monitor._relay.Post(ParcelKind.DiskNews, MonitorJson.Write(news)));
            await started.WaitAsync(cancellation);
            _ = monitor._relay.BridgeAsync(ParcelKind.Console, console);
            _ = monitor._relay.BridgeAsync(ParcelKind.Channel, channel);
            return monitor;
        }
        catch
        {
            await lab.DisposeAsync();
            throw;
        }
    }

    /// <summary>Joins a socket, if there is one, to the one of that kind in the lab, and takes it over.</summary>
    public void Bridge(ParcelKind kind, Socket? socket) => _ = socket is null ? null : _relay.BridgeAsync(kind, socket);

    public async Task<MachineStats> ReadStatsAsync(CancellationToken cancellation)
    {
        byte[] answer = await AskAsync(ParcelKind.Stats, []).WaitAsync(cancellation);
        return _paths.OutOfLab(MonitorJson.Read<MachineStats>(answer));
    }

    public async Task WriteTraceAsync(Stream destination, CancellationToken cancellation) =>
        await destination.WriteAsync(await AskAsync(ParcelKind.Trace, []).WaitAsync(cancellation), cancellation);

    public async Task OrderAsync(DiskOrder order, CancellationToken cancellation)
    {
        string? folder = order.Folder is null ? null : await ReachAsync(order.Folder, cancellation);
        await AskAsync(ParcelKind.DiskOrder, MonitorJson.Write(order with { Folder = folder })).WaitAsync(cancellation);
    }

    /// <summary>Has the machine saved into a folder of the host. It stands still until the result is disposed of.</summary>
    public async Task<IDisposable> FreezeAsync(string folder)
    {
        byte[] failure = await AskAsync(ParcelKind.Freeze, ByteText.Encode(await ReachAsync(folder, CancellationToken.None)));
        return failure is [] ? new Freeze(_relay) : throw new MiniVmmException(TextOf(failure));
    }

    public async ValueTask DisposeAsync()
    {
        // A server that says its last word has closed the images, so every write that it took has reached the host.
        // Writing out the lab's cache may take a while, and is waited for as long as it gets on.
        _ended.TrySetResult(new MachineEnd(EndCause.Stopped));
        _relay.Close();
        Task hangingUp = HangUpAsync();
        long progress;
        do
        {
            progress = _lab.Disks.Requests;
            await Task.WhenAny(hangingUp, Task.Delay(StopPatience));
        }
        while (!hangingUp.IsCompleted && _lab.Disks.Requests != progress);
        await _lab.DisposeAsync();
    }

    private async Task<string> ReachAsync(string hostFolder, CancellationToken cancellation)
    {
        await _lab.MountHostAsync(cancellation);
        return LabHost.PathInTree(hostFolder);
    }

    private async Task HangUpAsync()
    {
        await _relay.Sent;
        await _server.Input.DisposeAsync();
        await _listening;
    }

    private Task<byte[]> AskAsync(ParcelKind question, byte[] payload)
    {
        var answer = new TaskCompletionSource<byte[]>(TaskCreationOptions.RunContinuationsAsynchronously);
        lock (_awaitingAnswer)
        {
            if (!_awaitingAnswer.Writer.TryWrite(answer))
            {
                throw new MiniVmmException(Ended.Result.Detail ?? "The lab has ended, and the machine's counters went with it.");
            }

            _relay.Post(question, payload);
        }

        return answer.Task;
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
        _awaitingAnswer.Writer.Complete();
        while (_awaitingAnswer.Reader.TryRead(out TaskCompletionSource<byte[]>? answer))
        {
            answer.SetException(new MiniVmmException(failure));
        }
    }

    /// <returns>Why the server ended.</returns>
    private async Task<string> ReadUntilServerEndsAsync()
    {
        Task<string> lastWords = LastLines.ReadAsync(_server.Error, shownLines: 20);
        string? refusal = null;
        await foreach ((ParcelKind kind, byte[] payload) in _relay.Messages.ReadAllAsync())
        {
            switch (kind)
            {
                case ParcelKind.Log:
                    string line = TextOf(payload.AsSpan(1));
                    _log.Relayed((LogLevel)payload[0], line);
                    break;
                case ParcelKind.Refusal:
                    refusal = TextOf(payload);
                    break;
                case ParcelKind.Closed:
                    return refusal ?? "The monitor in the lab has ended.";
                case ParcelKind.Ended:
                    _ended.TrySetResult(MonitorJson.Read<MachineEnd>(payload));
                    break;
                default:
                    (await _awaitingAnswer.Reader.ReadAsync()).SetResult(payload);
                    break;
            }
        }

        int status = await _server.Exited;
        return refusal ?? $"The monitor in the lab ended with status {status}.\n{await lastWords}".TrimEnd();
    }

    private string TextOf(ReadOnlySpan<byte> payload) => _paths.OutOfLab(Encoding.UTF8.GetString(payload));

    private sealed class Freeze(Relay relay) : IDisposable
    {
        public void Dispose() => relay.Post(ParcelKind.Thaw, []);
    }
}
