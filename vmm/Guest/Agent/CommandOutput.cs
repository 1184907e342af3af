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

    private readonly Pipe _received = new(new PipeOptions(pauseWriterThreshold: 0, useSynchronizationContext: false));
    private readonly Stream _reader;
    private readonly FrameSender _sender;
    private readonly Frame _address;
    private int _uncredited;
    private int _consumed;
    private volatile bool _closed;
    private volatile bool _isBeingRead;

    public CommandOutput(FrameSender sender, ushort command, StandardStream stream)
    {
        _sender = sender;
        _address = new Frame(FrameType.Close, command, stream);
        _reader = _received.Reader.AsStream();
    }

    public override bool CanRead => true;

    /// <summary>The reader has had all that has arrived, and has come back for more.</summary>
    public bool IsDrained => _closed || (Volatile.Read(ref _uncredited) == Volatile.Read(ref _consumed) && _isBeingRead);

    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (_consumed >= CreditBatch && !_closed)
        {
            var credit = Frame.WithNumber(FrameType.Credit, _address.Command, _address.Stream, _consumed);
            Interlocked.Add(ref _uncredited, -_consumed);
            _consumed = 0;
            await _sender.SendAsync(credit).WaitAsync(cancellationToken).ConfigureAwait(false);
        }

        _isBeingRead = true;
        int count = await _reader.ReadAsync(buffer, cancellationToken).ConfigureAwait(false);
        _isBeingRead = false;
        _consumed += count;
        return count;
    }

    /// <summary>Never waits for the reader: the window is the bound.</summary>
    public async ValueTask ReceiveAsync(ReadOnlyMemory<byte> data)
    {
        if (Interlocked.Add(ref _uncredited, data.Length) > Frame.Window)
        {
            throw new InvalidDataException("it sent more output than it had credit for");
        }

        _received.Writer.Write(data.Span);
        await _received.Writer.FlushAsync().ConfigureAwait(false);
    }

    public void End()
    {
        _closed = true;
        _received.Writer.Complete();
    }

    protected override void Dispose(bool disposing)
    {
        if (!_closed)
        {
            _closed = true;
            _ = _sender.SendAsync(_address);
        }

        base.Dispose(disposing);
    }
}
