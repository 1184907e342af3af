namespace MiniVmm.Agent;

/// <summary>A command's standard input. A write waits for the guest's credit; disposal ends the input.</summary>
internal sealed class CommandInput(FrameSender sender, ushort command) : SequentialStream
{
    private readonly Lock _gate = new();
    private TaskCompletionSource? _waitingWriter;
    private int _credit = Frame.Window;
    private long _credited;
    private bool _closed;

    /// <summary>How much the guest has given credit for. Of a <see cref="StreamKind.CountedPipe"/>, the command has read that much.</summary>
    public long Credited => Interlocked.Read(ref _credited);

    public override bool CanWrite => true;

    /// <exception cref="IOException">The command has ended.</exception>
    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        while (!buffer.IsEmpty)
        {
            await SendSomeOrWait(ref buffer).WaitAsync(cancellationToken).ConfigureAwait(false);
        }
    }

    public void AddCredit(uint bytes)
    {
        lock (_gate)
        {
            if (bytes > Frame.Window - _credit)
            {
                throw new InvalidDataException("it gave credit for input that was never sent");
            }

            _credit += (int)bytes;
            Interlocked.Add(ref _credited, bytes);
            _waitingWriter?.TrySetResult();
        }
    }

    /// <summary>For the writer: waits until <see cref="Credited"/> is more than it was.</summary>
    /// <exception cref="IOException">The command has ended.</exception>
    public Task AwaitCreditAsync(long credited)
    {
        lock (_gate)
        {
            return _credited > credited ? Task.CompletedTask : AwaitChange();
        }
    }

    /// <summary>Fails writes from now on. Returns whether the input was still open.</summary>
    public bool End()
    {
        lock (_gate)
        {
            bool wasOpen = !_closed;
            _closed = true;
            _waitingWriter?.TrySetResult();
            return wasOpen;
        }
    }

    protected override void Dispose(bool disposing)
    {
        if (End())
        {
            _ = sender.SendAsync(new Frame(FrameType.Close, command, StandardStream.Input));
        }

        base.Dispose(disposing);
    }

    private Task AwaitChange()
    {
        if (_closed)
        {
            throw new IOException("The command takes no more input.");
        }

        _waitingWriter = new(TaskCreationOptions.RunContinuationsAsynchronously);
        return _waitingWriter.Task;
    }

    private Task SendSomeOrWait(ref ReadOnlyMemory<byte> unsent)
    {
        lock (_gate)
        {
            if (_closed || _credit == 0)
            {
                return AwaitChange();
            }

            ReadOnlyMemory<byte> part = unsent[..Math.Min(unsent.Length, Math.Min(_credit, Frame.MaxData))];
            _credit -= part.Length;
            unsent = unsent[part.Length..];
            return sender.SendAsync(new Frame(FrameType.Data, command, StandardStream.Input, part));
        }
    }
}
