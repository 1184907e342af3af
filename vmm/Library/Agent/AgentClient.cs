using Microsoft.Extensions.Logging;

namespace MiniVmm.Agent;

/// <summary>The host's end of the command channel. It owns the stream, and believes nothing that arrives on it.</summary>
internal sealed partial class AgentClient : IAsyncDisposable
{
    private const int MaxNotices = 20;

    private readonly TaskCompletionSource ready = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly CancellationTokenSource stop = new();
    private readonly Stream channel;
    private readonly ILogger log;
    private readonly FrameSender sender;
    private int notices;

    private readonly Lock gate = new();
    private readonly Dictionary<ushort, AgentCommand> commands = [];
    private readonly Queue<TaskCompletionSource> pings = [];
    private ushort lastId;
    private Exception? closedBy;

    public AgentClient(Stream channel, ILogger log)
    {
        this.channel = channel;
        this.log = log;
        sender = new FrameSender(channel, stop.Token);
        Closed = Task.Run(ReceiveAsync);
    }

    /// <summary>Ends when the guest takes commands. Nothing may be sent before that.</summary>
    public Task Ready => ready.Task;

    /// <summary>Ends when the channel has closed, with the exception that all pending work was given.</summary>
    public Task<Exception> Closed { get; }

    public AgentCommand Start(CommandRequest request)
    {
        var payload = request.Encode();
        lock (gate)
        {
            if (commands.Count == Frame.MaxCommands)
            {
                throw new MiniVmmException($"The guest already runs {Frame.MaxCommands} commands, which is the limit. Wait for one to end.");
            }

            while (commands.ContainsKey(++lastId))
            {
            }

            var command = new AgentCommand(sender, lastId);
            if (closedBy is null)
            {
                commands.Add(lastId, command);
                _ = sender.SendAsync(new Frame(FrameType.Start, lastId, Payload: payload));
            }
            else
            {
                command.End(closedBy);
            }

            return command;
        }
    }

    /// <summary>Ends when each of the guest's CPUs has shown that it runs.</summary>
    public Task PingAsync(CancellationToken cancellation)
    {
        lock (gate)
        {
            if (closedBy is not null)
            {
                return Task.FromException(closedBy);
            }

            var pong = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            pings.Enqueue(pong);
            _ = sender.SendAsync(new Frame(FrameType.Ping));
            return pong.Task.WaitAsync(cancellation);
        }
    }

    /// <summary>Asks the guest to end its processes, flush its disks and power off. It does not wait for that.</summary>
    public Task PowerOffAsync() => sender.SendAsync(new Frame(FrameType.PowerOff));

    public async ValueTask DisposeAsync()
    {
        await stop.CancelAsync().ConfigureAwait(false);
        await channel.DisposeAsync().ConfigureAwait(false);
        await Closed.ConfigureAwait(false);
    }

    private async Task<Exception> ReceiveAsync()
    {
        var buffer = new byte[Frame.MaxPayload];
        try
        {
            while (true)
            {
                await DispatchAsync(await Frame.ReadAsync(channel, buffer, stop.Token).ConfigureAwait(false)).ConfigureAwait(false);
            }
        }
        catch (MiniVmmException failure)
        {
            return FailPendingWork(failure);
        }
        catch (InvalidDataException breach)
        {
            return FailPendingWork(new MiniVmmException(
                $"The guest broke the command channel: {breach.Message}. Only its init may use /dev/vport*."));
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException or OperationCanceledException)
        {
            return FailPendingWork(new AgentGoneException());
        }
    }

    private ValueTask DispatchAsync(Frame frame)
    {
        lock (gate)
        {
            switch (frame.Type)
            {
                case FrameType.Data or FrameType.Credit:
                    return CommandOf(frame).ReceiveAsync(frame);
                case FrameType.Exited:
                    CommandOf(frame).End((byte)frame.Number);
                    commands.Remove(frame.Command);
                    break;
                case FrameType.Ready when frame.Number == Frame.Version:
                    ready.TrySetResult();
                    break;
                case FrameType.Pong when pings.TryDequeue(out var pong):
                    pong.SetResult();
                    break;
                case FrameType.Notice:
                    Warn(frame.Payload.Span);
                    break;
                case FrameType.Failed:
                    throw new MiniVmmException($"The guest could not start: {GuestText.OneLine(frame.Payload.Span)}");
                default:
                    throw new InvalidDataException($"it sent an unexpected frame of type {frame.Type}");
            }

            return ValueTask.CompletedTask;
        }
    }

    private AgentCommand CommandOf(Frame frame) =>
        commands.GetValueOrDefault(frame.Command) ?? throw new InvalidDataException($"it named command {frame.Command}, which is not running");

    private void Warn(ReadOnlySpan<byte> text)
    {
        if (notices < MaxNotices)
        {
            notices++;
            LogNotice(log, GuestText.OneLine(text));
        }
    }

    private Exception FailPendingWork(Exception reason)
    {
        lock (gate)
        {
            closedBy = reason;
            ready.TrySetException(reason);
            foreach (var command in commands.Values)
            {
                command.End(reason);
            }

            commands.Clear();
            while (pings.TryDequeue(out var pong))
            {
                pong.SetException(reason);
            }

            return reason;
        }
    }

    [LoggerMessage(LogLevel.Warning, "In the guest, {Notice}")]
    private static partial void LogNotice(ILogger logger, string notice);
}
