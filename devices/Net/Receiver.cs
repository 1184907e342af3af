using MiniVmm.Devices.Host;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Net;

/// <summary>
/// The thread that sleeps on the link, and hands what arrives to the guest. Only a system call can tell whether a frame has come,
/// so a poller that looked would slow every disk down.
/// </summary>
internal sealed class Receiver : IDeviceThread
{
    private readonly Descriptor _link;
    private readonly ReceiveQueue _queue;
    private readonly EventFd _wake;
    private readonly PollSet _doorbells = new(2);
    private readonly Thread _thread;
    private volatile bool _stopping;

    /// <summary>It sleeps on <paramref name="kick"/> and <paramref name="wake"/> while the guest has no room.</summary>
    public Receiver(Descriptor link, ReceiveQueue queue, EventFd kick, EventFd wake)
    {
        (_link, _queue, _wake) = (link, queue, wake);
        _doorbells.Add(kick);
        _doorbells.Add(wake);
        _thread = new Thread(() => Run(kick)) { Name = "net", IsBackground = true };
        _thread.Start();
    }

    public void Finish()
    {
        _stopping = true;
        Sockets.StopReceiving(_link);
        _wake.Ring();
    }

    public void Dispose()
    {
        Finish();
        _thread.Join();
    }

    private void Run(EventFd kick)
    {
        var inbox = new FrameInbox();
        while (!_stopping && inbox.Fill(_link))
        {
            while (inbox.TryTake(out Span<byte> frame, out _))
            {
                while (!_stopping && !_queue.TryPlace(frame))
                {
                    _queue.Publish();
                    _doorbells.Wait();
                    _wake.Clear();

                    // A guest can also ring a queue that it has not started.
                    if (!_queue.Doorbells.CollectKicks())
                    {
                        kick.Clear();
                    }
                }
            }

            _queue.Publish();
        }
    }
}
