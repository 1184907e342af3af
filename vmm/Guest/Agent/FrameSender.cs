using System.Threading.Channels;

namespace MiniVmm.Agent;

/// <summary>Writes whole frames to the channel, in the order in which they were given.</summary>
internal sealed class FrameSender
{
    private readonly Channel<(byte[] Bytes, TaskCompletionSource Written)> _queue =
        Channel.CreateUnbounded<(byte[], TaskCompletionSource)>(new() { SingleReader = true });

    public FrameSender(Stream channel, CancellationToken stop) => _ = Task.Run(() => WriteAsync(channel, stop), CancellationToken.None);

    /// <summary>
    /// Ends when the frame is written, or never can be: the reading side reports a closed channel.
    /// Whatever the guest can cause to be sent must await this, or the queue would have no bound.
    /// </summary>
    public Task SendAsync(Frame frame)
    {
        var written = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        return _queue.Writer.TryWrite((frame.Encode(), written)) ? written.Task : Task.CompletedTask;
    }

    private async Task WriteAsync(Stream channel, CancellationToken stop)
    {
        using CancellationTokenRegistration stopping = stop.Register(() => _queue.Writer.TryComplete());
        await foreach ((byte[] bytes, TaskCompletionSource written) in _queue.Reader.ReadAllAsync(CancellationToken.None).ConfigureAwait(false))
        {
            try
            {
                await channel.WriteAsync(bytes, stop).ConfigureAwait(false);
            }
            catch (Exception error) when (error is IOException or ObjectDisposedException or OperationCanceledException)
            {
                _queue.Writer.TryComplete();
            }

            written.SetResult();
        }
    }
}
