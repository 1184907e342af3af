using System.Buffers;
using System.IO.Pipelines;
using System.Text;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent;

/// <summary>
/// Lends a guest's channel to another process, which runs an <see cref="AgentClient"/> of its own on it. Only the
/// numbers of its commands are changed. Credit passes from end to end, so a slow visitor holds up none but itself.
/// </summary>
internal sealed class ChannelProxy(AgentClient agent, Stream visitor)
{
    /// <summary>More than a command's windows take, even in frames of one byte.</summary>
    private const int MaxBacklog = 48 * Frame.Window;

    private const uint StatusRefused = 125;

    private readonly Pipe _outgoing = new(new PipeOptions(pauseWriterThreshold: 0, useSynchronizationContext: false));
    private readonly Lock _gate = new();

    /// <summary>By the visitor's numbers.</summary>
    private readonly Dictionary<ushort, Forwarded> _commands = [];

    private long _backlog;
    private bool _isClosed;

    /// <summary>Ends when either side has gone. Whatever the visitor leaves running is killed.</summary>
    public async Task ServeAsync()
    {
        Post(Frame.WithNumber(FrameType.Ready, 0, default, Frame.Version));
        Task delivering = DeliverAsync();
        await Task.WhenAny(ForwardAsync(), agent.Closed).ConfigureAwait(false);
        foreach (Forwarded command in Close())
        {
            command.Abandon();
        }

        await delivering.ConfigureAwait(false);
    }

    private static bool IsDeparture(Exception error) => error is IOException or ObjectDisposedException or InvalidDataException;

    private async Task ForwardAsync()
    {
        byte[] buffer = new byte[Frame.MaxData];
        try
        {
            while (true)
            {
                Frame frame = await Frame.ReadFromHostAsync(visitor, buffer).ConfigureAwait(false);
                await ForwardAsync(frame).ConfigureAwait(false);
            }
        }
        catch (Exception error) when (IsDeparture(error))
        {
            // The visitor has gone, or is no MiniVmm.
        }
    }

    private Task ForwardAsync(Frame frame)
    {
        if (frame.Type == FrameType.Start)
        {
            Start(frame);
            return Task.CompletedTask;
        }

        bool isForCommand = frame.Type
            is FrameType.Data or FrameType.Credit or FrameType.Close or FrameType.Signal or FrameType.Resize or FrameType.OfferKeys;
        if (!isForCommand || frame.Stream > StandardStream.Terminal)
        {
            throw new InvalidDataException($"a visitor sent a {frame.Type} frame");
        }

        lock (_gate)
        {
            // No match is no fault: the frame may have crossed the command's exit.
            return _commands.GetValueOrDefault(frame.Command)?.SendAsync(frame) ?? Task.CompletedTask;
        }
    }

    private void Start(Frame frame)
    {
        try
        {
            agent.Start(frame.Payload, (sender, id) => Enter(new Forwarded(this, frame.Command, sender, id)));
        }
        catch (MiniVmmException refusal)
        {
            Post(new Frame(FrameType.Data, frame.Command, StandardStream.Error, Encoding.UTF8.GetBytes($"minivmm: {refusal.Message}\n")));
            Finish(frame.Command, StatusRefused);
        }
    }

    private Forwarded Enter(Forwarded command)
    {
        lock (_gate)
        {
            return _commands[command.VisitorsId] = command;
        }
    }

    private void Finish(ushort visitorsId, uint status)
    {
        lock (_gate)
        {
            _commands.Remove(visitorsId);
            Post(Frame.WithNumber(FrameType.Exited, visitorsId, default, (int)status));
        }
    }

    private void Post(Frame frame)
    {
        lock (_gate)
        {
            if (_isClosed)
            {
                return;
            }

            byte[] bytes = frame.Encode();
            if (Interlocked.Add(ref _backlog, bytes.Length) > MaxBacklog)
            {
                throw new InvalidDataException("it sent more output than it had credit for");
            }

            // With no threshold, a flush never waits.
            _outgoing.Writer.Write(bytes);
            _ = _outgoing.Writer.FlushAsync().AsTask();
        }
    }

    /// <returns>The commands that still run.</returns>
    private Forwarded[] Close()
    {
        lock (_gate)
        {
            _isClosed = true;
            _outgoing.Writer.Complete();
            return [.. _commands.Values];
        }
    }

    private async Task DeliverAsync()
    {
        Stream frames = _outgoing.Reader.AsStream();
        byte[] buffer = new byte[Frame.MaxData];
        try
        {
            for (int count; (count = await frames.ReadAsync(buffer).ConfigureAwait(false)) > 0;)
            {
                await visitor.WriteAsync(buffer.AsMemory(0, count)).ConfigureAwait(false);
                Interlocked.Add(ref _backlog, -count);
            }
        }
        catch (Exception error) when (IsDeparture(error))
        {
            // The reading side finds that too.
        }
    }

    private sealed class Forwarded(ChannelProxy proxy, ushort visitorsId, FrameSender sender, ushort id) : ICommandReceiver
    {
        public ushort VisitorsId => visitorsId;

        public Task SendAsync(Frame frame) => sender.SendAsync(frame with { Command = id });

        /// <summary>Output that waits for credit would keep even a killed command from ending.</summary>
        public void Abandon()
        {
            _ = SendAsync(Frame.WithNumber(FrameType.Signal, id, default, SIGKILL));
            foreach (StandardStream stream in Enum.GetValues<StandardStream>())
            {
                _ = SendAsync(new Frame(FrameType.Close, id, stream));
            }
        }

        public ValueTask ReceiveAsync(Frame frame)
        {
            proxy.Post(frame with { Command = visitorsId });
            return ValueTask.CompletedTask;
        }

        public void End(uint status) => proxy.Finish(visitorsId, status);

        public void End(Exception reason)
        {
            // The visitor learns of it when its own channel closes.
        }
    }
}
