using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent.Modules;

namespace MiniVmm.Agent;

/// <summary>The host's end of the command channel. It owns the stream, and believes nothing that arrives on it.</summary>
internal sealed partial class AgentClient : IAsyncDisposable
{
    private const int MaxNotices = 20;

    private readonly TaskCompletionSource _ready = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly CancellationTokenSource _stop = new();
    private readonly Stream _channel;
    private readonly ILogger _log;
    private readonly FrameSender _sender;
    private readonly ModuleServer _modules;
    private Task _modulesReply = Task.CompletedTask;
    private int _notices;
    private bool _renewed, _paused;

    private readonly Lock _gate = new();
    private readonly Dictionary<ushort, ICommandReceiver> _commands = [];
    private readonly Queue<TaskCompletionSource> _pings = [];
    private ushort _lastId;
    private Exception? _closedBy;

    public AgentClient(Stream channel, ILogger log, ModuleSource? modules = null)
    {
        _modules = new ModuleServer(modules);
        _channel = channel;
        _log = log;
        _sender = new FrameSender(channel, _stop.Token);
        Closed = Task.Run(ReceiveAsync);
    }

    /// <summary>Ends when the guest takes commands. Nothing may be sent before that.</summary>
    public Task Ready => _ready.Task;

    /// <summary>Ends when the channel has closed, with the exception that all pending work was given.</summary>
    public Task<Exception> Closed { get; }

    /// <summary>Takes the frames about the kernel's log. Set it before the first <see cref="AskForLogMarkAsync"/>.</summary>
    public Action<Frame>? ReceiveLog { get; set; }

    public Task AskForLogMarkAsync() => _sender.SendAsync(new Frame(FrameType.LogMark));

    public AgentCommand Start(CommandRequest request) =>
        Start(request.Encode(), (sender, id) => new AgentCommand(sender, id, request.SharesTerminal));

    /// <param name="request">From <see cref="CommandRequest.Encode"/>.</param>
    /// <param name="create">Is given the command's number, and makes what takes its frames.</param>
    public T Start<T>(ReadOnlyMemory<byte> request, Func<FrameSender, ushort, T> create)
        where T : ICommandReceiver
    {
        lock (_gate)
        {
            if (_paused)
            {
                throw new MiniVmmException("The guest stands still for a checkpoint. Wait for that before you use it.");
            }

            if (_commands.Count == Frame.MaxCommands)
            {
                throw new MiniVmmException($"The guest already runs {Frame.MaxCommands} commands, which is the limit. Wait for one to end.");
            }

            while (_commands.ContainsKey(++_lastId))
            {
            }

            T command = create(_sender, _lastId);
            if (_closedBy is null)
            {
                _commands.Add(_lastId, command);
                _ = _sender.SendAsync(new Frame(FrameType.Start, _lastId, Payload: request));
            }
            else
            {
                command.End(_closedBy);
            }

            return command;
        }
    }

    /// <summary>Starts the one command that a lab is saved with. With no <paramref name="request"/>, finds it again in a restored lab.</summary>
    public AgentCommand Reside(CommandRequest? request)
    {
        const ushort Id = 0;
        var command = new AgentCommand(_sender, Id);
        lock (_gate)
        {
            _commands.Add(Id, command);
        }

        _ = request is null ? null : _sender.SendAsync(new Frame(FrameType.Start, Id, Payload: request.Encode()));
        return command;
    }

    /// <summary>Ends when each of the guest's CPUs has shown that it runs.</summary>
    public Task PingAsync(CancellationToken cancellation) => AwaitPongAsync(new Frame(FrameType.Ping), cancellation);

    public Task NameHostAsync(string name, CancellationToken cancellation) =>
        AwaitPongAsync(new Frame(FrameType.HostName, Payload: Encoding.UTF8.GetBytes($"{name}\0")), cancellation);

    /// <summary>Ends when that program is process 1. No command may be running.</summary>
    public Task StartOwnInitAsync(string init, CancellationToken cancellation) =>
        AwaitPongAsync(new Frame(FrameType.OwnInit, Payload: Encoding.UTF8.GetBytes($"{init}\0")), cancellation);

    /// <summary>Ends when a lab has taken its caller's time, devices and files.</summary>
    public Task OpenLabAsync(byte[] opening, CancellationToken cancellation) => AwaitPongAsync(new Frame(FrameType.OpenLab, Payload: opening), cancellation);

    /// <summary>Ends when no byte is under way on the channel, and none will be until <see cref="RenewAsync"/>. If it throws at once, nothing was paused.</summary>
    public Task PauseAsync()
    {
        lock (_gate)
        {
            _paused = _paused || _commands.Count > 0
                ? throw new MiniVmmException("A command, a copy or a checkpoint is still under way, and a checkpoint cannot hold its streams. Wait for it, and start servers in the background, or with --detach.")
                : true;
        }

        return QuietenAsync();

        async Task QuietenAsync()
        {
            await AwaitPongAsync(new Frame(FrameType.Pause), CancellationToken.None).ConfigureAwait(false);

            // The reply to a request for modules may have been sent behind the pause.
            await PingAsync(CancellationToken.None).ConfigureAwait(false);
        }
    }

    /// <summary>Lets a paused guest go on with the host's time and a new seed, whether it was paused here or in a checkpoint.</summary>
    public async Task RenewAsync()
    {
        await AwaitPongAsync(Frame.Renewal(), CancellationToken.None).ConfigureAwait(false);
        _paused = false;
        _ready.TrySetResult();
    }

    /// <summary>Asks the guest to end its processes, flush its disks and power off. It does not wait for that.</summary>
    public Task PowerOffAsync() => _sender.SendAsync(new Frame(FrameType.PowerOff));

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync().ConfigureAwait(false);
        await _channel.DisposeAsync().ConfigureAwait(false);
        await Closed.ConfigureAwait(false);
    }

    private Task AwaitPongAsync(Frame question, CancellationToken cancellation)
    {
        lock (_gate)
        {
            if (_closedBy is not null)
            {
                return Task.FromException(_closedBy);
            }

            var pong = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            _pings.Enqueue(pong);
            _ = _sender.SendAsync(question);
            return pong.Task.WaitAsync(cancellation);
        }
    }

    private async Task<Exception> ReceiveAsync()
    {
        byte[] buffer = new byte[Frame.MaxData];
        try
        {
            while (true)
            {
                await DispatchAsync(await Frame.ReadAsync(_channel, buffer, _stop.Token).ConfigureAwait(false)).ConfigureAwait(false);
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

    private async ValueTask ServeModulesAsync(Frame request)
    {
        // Init asks again only once it has the last reply, so this holds up none but a guest that floods.
        await _modulesReply.WaitAsync(_stop.Token).ConfigureAwait(false);
        _modulesReply = _sender.SendAsync(new Frame(FrameType.Modules, Payload: _modules.Answer(request.Payload.Span)));
    }

    private ValueTask DispatchAsync(Frame frame)
    {
        if (frame.Type == FrameType.Modules)
        {
            return ServeModulesAsync(frame);
        }

        if (frame.Type is FrameType.LogMark or FrameType.LogRecords or FrameType.LogGap && ReceiveLog is { } receiveLog)
        {
            receiveLog(frame);
            return ValueTask.CompletedTask;
        }

        lock (_gate)
        {
            switch (frame.Type)
            {
                case FrameType.Data or FrameType.Credit or FrameType.Stopped or FrameType.InputPosition:
                    return CommandOf(frame).ReceiveAsync(frame);
                case FrameType.Exited:
                    CommandOf(frame).End(frame.Number);
                    _commands.Remove(frame.Command);
                    break;
                case FrameType.Ready when frame.Number == Frame.Version:
                    _ready.TrySetResult();
                    break;
                case FrameType.Pong when _pings.TryDequeue(out TaskCompletionSource? pong):
                    pong.SetResult();
                    break;
                case FrameType.Renew when !_renewed:
                    _renewed = true;
                    _ = _sender.SendAsync(Frame.Renewal());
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

    private ICommandReceiver CommandOf(Frame frame) =>
        _commands.GetValueOrDefault(frame.Command) ?? throw new InvalidDataException($"it named command {frame.Command}, which is not running");

    private void Warn(ReadOnlySpan<byte> text)
    {
        if (_notices < MaxNotices)
        {
            _notices++;
            LogNotice(_log, GuestText.OneLine(text));
        }
    }

    private Exception FailPendingWork(Exception reason)
    {
        lock (_gate)
        {
            _closedBy = reason;
            _ready.TrySetException(reason);
            foreach (ICommandReceiver command in _commands.Values)
            {
                command.End(reason);
            }

            _commands.Clear();
            while (_pings.TryDequeue(out TaskCompletionSource? pong))
            {
                pong.SetException(reason);
            }

            return reason;
        }
    }

    [LoggerMessage(LogLevel.Warning, "In the guest, {Notice}")]
    private static partial void LogNotice(ILogger logger, string notice);
}
