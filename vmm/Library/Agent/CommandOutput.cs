using System.Buffers;
using System.IO.Pipelines;

namespace MiniVmm.Agent;

/// <summary>
/// A command's standard output or error. It holds at most one window, and reading lets the guest send more.
/// It ends when the command or the guest does. After disposal the command meets a broken pipe.
/// </summary>
internal sealed class CommandOutput : SequentialStream
{
    // Credit goes back in large parts, since each frame costs the guest an interrupt.
    private const int CreditBatch = Frame.Window / 4;

    private readonly Pipe received = new(new PipeOptions(pauseWriterThreshold: 0, useSynchronizationContext: false));
    private readonly Stream reader;
    private readonly FrameSender sender;
    private readonly Frame address;
    private int uncredited;
    private int consumed;
    private volatile bool closed;

    public CommandOutput(FrameSender sender, ushort command, StandardStream stream)
    {
        this.sender = sender;
        address = new Frame(FrameType.Close, command, stream);
        reader = received.Reader.AsStream();
    }

    public override bool CanRead => true;

    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (consumed >= CreditBatch && !closed)
        {
            var credit = Frame.WithNumber(FrameType.Credit, address.Command, address.Stream, consumed);
            Interlocked.Add(ref uncredited, -consumed);
            consumed = 0;
            await sender.SendAsync(credit).WaitAsync(cancellationToken).ConfigureAwait(false);
        }

        var count = await reader.ReadAsync(buffer, cancellationToken).ConfigureAwait(false);
        consumed += count;
        return count;
    }

    /// <summary>Never waits for the reader: the window is the bound.</summary>
    public async ValueTask ReceiveAsync(ReadOnlyMemory<byte> data)
    {
        if (Interlocked.Add(ref uncredited, data.Length) > Frame.Window)
        {
            throw new InvalidDataException("it sent more output than it had credit for");
        }

        received.Writer.Write(data.Span);
        await received.Writer.FlushAsync().ConfigureAwait(false);
    }

    public void End()
    {
        closed = true;
        received.Writer.Complete();
    }

    protected override void Dispose(bool disposing)
    {
        if (!closed)
        {
            closed = true;
            _ = sender.SendAsync(address);
        }

        base.Dispose(disposing);
    }
}
