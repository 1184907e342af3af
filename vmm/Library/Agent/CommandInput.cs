namespace MiniVmm.Agent;

/// <summary>A command's standard input. A write waits for the guest's credit; disposal ends the input.</summary>
internal sealed class CommandInput(FrameSender sender, ushort command) : SequentialStream
{
    private readonly Lock gate = new();
    private TaskCompletionSource? waitingWriter;
    private int credit = Frame.Window;
    private bool closed;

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
        lock (gate)
        {
            if (bytes > Frame.Window - credit)
            {
                throw new InvalidDataException("it gave credit for input that was never sent");
            }

            credit += (int)bytes;
            waitingWriter?.TrySetResult();
        }
    }

    /// <summary>Fails writes from now on. Returns whether the input was still open.</summary>
    public bool End()
    {
        lock (gate)
        {
            var wasOpen = !closed;
            closed = true;
            waitingWriter?.TrySetResult();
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
        lock (gate)
        {
            if (closed)
            {
                throw new IOException("The command takes no more input.");
            }

            if (credit == 0)
            {
                waitingWriter = new(TaskCreationOptions.RunContinuationsAsynchronously);
                return waitingWriter.Task;
            }

            var part = unsent[..Math.Min(unsent.Length, Math.Min(credit, Frame.MaxPayload))];
            credit -= part.Length;
            unsent = unsent[part.Length..];
            return sender.SendAsync(new Frame(FrameType.Data, command, StandardStream.Input, part));
        }
    }
}
