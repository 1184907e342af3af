using static Tmds.Linux.LibC;

namespace MiniVmm.Agent;

internal sealed record CapturedCommand(int Status, byte[] Output, byte[] Error);

/// <summary>A command that runs in the guest. As with a local one, it stalls if its output is not read.</summary>
internal sealed class AgentCommand : ICommandReceiver, IDisposable
{
    private const int PumpBytes = 64 * 1024;
    private const int MaxCapturedBytes = 64 * 1024 * 1024;

    private readonly TaskCompletionSource<int> _exited = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly FrameSender _sender;
    private readonly ushort _id;
    private readonly CommandInput _input;
    private readonly CommandOutput _output;
    private readonly CommandOutput _error;
    private readonly CommandOutput? _terminal;
    private volatile MiniVmmException? _loss;

    public AgentCommand(FrameSender sender, ushort id, bool sharesTerminal = false)
    {
        _sender = sender;
        _id = id;
        _input = new CommandInput(sender, id);
        _output = new CommandOutput(sender, id, StandardStream.Output);
        _error = new CommandOutput(sender, id, StandardStream.Error);
        _terminal = sharesTerminal ? new CommandOutput(sender, id, StandardStream.Terminal) : null;
    }

    public CommandInput Input => _input;

    public Stream Output => _output;

    public Stream Error => _error;

    /// <summary>What a shared terminal says, as the channel's <c>struct terminal_record</c>.</summary>
    public Stream TerminalRecords => _terminal ?? Stream.Null;

    /// <summary>All output that has arrived has been passed on.</summary>
    public bool IsDrained => _output.IsDrained && _error.IsDrained;

    /// <summary>Called when a command on a terminal of its own has stopped. It must not block.</summary>
    public Action? Stopped { get; set; }

    /// <summary>Once it has exited: the signal that killed it, if one did.</summary>
    public int? FatalSignal { get; private set; }

    /// <summary>Once it has exited: where it left <see cref="CommandRequest.InputFile"/>.</summary>
    public long? InputPosition { get; private set; }

    /// <summary>The exit status, as a shell gives it. It faults if the guest ends first.</summary>
    public Task<int> Exited => _exited.Task;

    /// <summary>Signals the command's process group.</summary>
    public void Signal(int signal) => SendWhileRunning(FrameType.Signal, signal);

    public void Resize(TerminalSize size) => SendWhileRunning(FrameType.Resize, size.Encode());

    /// <summary>Says that keys wait for a shared terminal. Unless they are urged on it, the guest takes them only for a reader.</summary>
    public void OfferKeys(bool urge) => SendWhileRunning(FrameType.OfferKeys, urge ? 1 : 0);

    public Task SendKeysAsync(ReadOnlyMemory<byte> keys) => _sender.SendAsync(new Frame(FrameType.Data, _id, StandardStream.Terminal, keys));

    /// <summary>Connects the three streams until the command has ended and its output is delivered.</summary>
    public Task<int> RelayAsync(Stream? source, Stream outputSink, Stream errorSink, CancellationToken cancellation) =>
        RelayWithFeederAsync(stop => FeedAsync(source ?? Stream.Null, stop), outputSink, errorSink, cancellation);

    /// <summary>The same, where <paramref name="feed"/> writes the input and ends it.</summary>
    public async Task<int> RelayWithFeederAsync(
        Func<CancellationToken, Task> feed, Stream outputSink, Stream errorSink, CancellationToken cancellation)
    {
        using var feeding = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        try
        {
            // Not awaited: a terminal's read cannot be cancelled, and the command need not read at all.
            CancellationToken stopFeeding = feeding.Token;
            _ = Task.Run(() => feed(stopFeeding), stopFeeding);
            await Task.WhenAll(PumpAsync(_output, outputSink, _output, cancellation), PumpAsync(_error, errorSink, _error, cancellation))
                .WaitAsync(cancellation).ConfigureAwait(false);
            int status = await Exited.WaitAsync(cancellation).ConfigureAwait(false);
            return _loss is { } loss ? throw loss : status;
        }
        finally
        {
            await feeding.CancelAsync().ConfigureAwait(false);
        }
    }

    /// <summary>Gives the command all of a stream as its input.</summary>
    public Task FeedAsync(Stream source, CancellationToken cancellation) => PumpAsync(source, _input, _input, cancellation);

    /// <summary>Gives the command no input, and collects its output.</summary>
    public async Task<CapturedCommand> CaptureAsync(CancellationToken cancellation)
    {
        await _input.DisposeAsync().ConfigureAwait(false);
        byte[][] streams = await Task.WhenAll(CollectAsync(_output, cancellation), CollectAsync(_error, cancellation)).ConfigureAwait(false);
        return new CapturedCommand(await Exited.WaitAsync(cancellation).ConfigureAwait(false), streams[0], streams[1]);
    }

    /// <summary>Kills the command if it still runs.</summary>
    public void Dispose()
    {
        Signal(SIGKILL);
        _input.Dispose();
        _output.Dispose();
        _error.Dispose();
        _terminal?.Dispose();
    }

    /// <summary>Reads one of a command's outputs to its end.</summary>
    public static async Task<byte[]> CollectAsync(Stream stream, CancellationToken cancellation)
    {
        using var collected = new MemoryStream();
        byte[] buffer = new byte[Frame.MaxPayload];
        for (int count; (count = await stream.ReadAsync(buffer, cancellation).ConfigureAwait(false)) > 0;)
        {
            if (collected.Length + count > MaxCapturedBytes)
            {
                await stream.DisposeAsync().ConfigureAwait(false);
                throw new MiniVmmException($"The command wrote more than the {MaxCapturedBytes >> 20} MiB that can be captured. Write it to a file, and copy that out.");
            }

            collected.Write(buffer, 0, count);
        }

        return collected.ToArray();
    }

    public ValueTask ReceiveAsync(Frame frame)
    {
        switch (frame.Type, frame.Stream)
        {
            case (FrameType.Data, StandardStream.Output):
                return _output.ReceiveAsync(frame.Payload);
            case (FrameType.Data, StandardStream.Error):
                return _error.ReceiveAsync(frame.Payload);
            case (FrameType.Data, StandardStream.Terminal) when _terminal is not null:
                return _terminal.ReceiveAsync(frame.Payload);
            case (FrameType.Stopped, _):
                Stopped?.Invoke();
                return ValueTask.CompletedTask;
            case (FrameType.InputPosition, StandardStream.Input):
                InputPosition = frame.Number;
                return ValueTask.CompletedTask;
            case (FrameType.Credit, StandardStream.Input):
                _input.AddCredit(frame.Number);
                return ValueTask.CompletedTask;
            default:
                throw new InvalidDataException($"it sent a {frame.Type} frame for stream {frame.Stream}");
        }
    }

    public void End(uint status)
    {
        if ((status & Frame.WasKilled) != 0)
        {
            FatalSignal = (byte)status - 128;
        }

        _exited.SetResult((byte)status);
        EndStreams();
    }

    public void End(Exception reason)
    {
        _exited.SetException(reason);
        EndStreams();
    }

    /// <summary>Whichever side ends first, the command's own stream is closed, as a pipe's would be.</summary>
    private async Task PumpAsync(Stream source, Stream sink, Stream commandSide, CancellationToken cancellation)
    {
        byte[] buffer = new byte[PumpBytes];
        try
        {
            for (int count; (count = await source.ReadAsync(buffer, cancellation).ConfigureAwait(false)) > 0;)
            {
                await sink.WriteAsync(buffer.AsMemory(0, count), cancellation).ConfigureAwait(false);
                await sink.FlushAsync(cancellation).ConfigureAwait(false);
            }
        }
        catch (IOException error) when (IsStorageFailure(error))
        {
            string what = commandSide.CanRead ? "store the command's output" : "read the command's input";
            _loss = new MiniVmmException($"Cannot {what}: {error.Message}", error);
        }
        catch (IOException)
        {
            // The command sees the end of its input, or a broken pipe, and answers with its status.
        }
        finally
        {
            await commandSide.DisposeAsync().ConfigureAwait(false);
        }
    }

    /// <summary>.NET gives the error number as the result code.</summary>
    private static bool IsStorageFailure(IOException error) =>
        error.HResult == ENOSPC || error.HResult == EDQUOT || error.HResult == EFBIG || error.HResult == EIO;

    private void EndStreams()
    {
        _input.End();
        _output.End();
        _error.End();
        _terminal?.End();
    }

    private void SendWhileRunning(FrameType type, int number)
    {
        if (!Exited.IsCompleted)
        {
            _ = _sender.SendAsync(Frame.WithNumber(type, _id, default, number));
        }
    }
}
