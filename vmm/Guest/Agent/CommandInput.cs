namespace MiniVmm.Agent;

/// <summary>A command's standard input. A write waits for the guest's credit; disposal ends the input.</summary>
internal sealed class CommandInput(FrameSender sender, ushort command) : SequentialStream
{
    private readonly Lock _gate = new();
    private TaskCompletionSource? _waitingWriter;
    private int _credit = Frame.Window;
    private bool _closed;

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
            _waitingWriter?.TrySetResult();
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

    private Task SendSomeOrWait(ref ReadOnlyMemory<byte> unsent)
    {
        lock (_gate)
        {
            if (_closed)
            {
                throw new IOException("The command takes no more input.");
            }

            if (_credit == 0)
            {
                _waitingWriter = new(TaskCreationOptions.RunContinuationsAsynchronously);
                return _waitingWriter.Task;
            }

            ReadOnlyMemory<byte> part = unsent[..Math.Min(unsent.Length, Math.Min(_credit, Frame.MaxPayload))];
            _credit -= part.Length;
            unsent = unsent[part.Length..];
            return sender.SendAsync(new Frame(FrameType.Data, command, StandardStream.Input, part));
        }
    }
}
