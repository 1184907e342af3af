using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>The far end of a guest's link. The published ports bring clients in, and libslirp takes the guest out. One thread does all of it.</summary>
internal sealed class HostStack : IDisposable
{
    private readonly Descriptor _link;
    private readonly GuestLink _toGuest;
    private readonly FrameInbox _fromGuest = new();
    private readonly WatchList _watched = new();
    private readonly LoopbackFence _fence;
    private readonly SlirpStack _slirp;
    private readonly PublishedPorts _ports;

    /// <exception cref="MiniVmmException">libslirp is missing, or a port cannot be had.</exception>
    public HostStack(Descriptor link, StackSettings settings)
    {
        _link = link;
        _toGuest = new GuestLink(link);
        _fence = new LoopbackFence(isOpen: settings.ReachesLoopback);
        _slirp = new SlirpStack(_toGuest, _watched);
        try
        {
            _ports = new PublishedPorts(settings, _toGuest);
        }
        catch
        {
            _slirp.Dispose();
            throw;
        }
    }

    public PortBinder Bound => _ports.Bound;

    /// <summary>Returns when the link ends. It never spins, and never blocks on the link, so the device may.</summary>
    public void Run()
    {
        Sockets.NeverBlock(_link);
        while (true)
        {
            _watched.Clear();
            int linkPlace = _watched.Add(_link.Number, _toGuest.HasUnsent ? POLLIN | POLLOUT : POLLIN);
            _slirp.Watch();
            _ports.Watch(_watched, Clock.Now);
            _watched.Wait();

            // This comes first, since it is also where libslirp reads the time.
            _slirp.Serve();
            long now = Clock.Now;
            if ((_watched.EventsAt(linkPlace) & ~POLLOUT) != 0 && !TakeFrames(now))
            {
                return;
            }

            _ports.Serve(_watched, now);
            _toGuest.Flush();
        }
    }

    public void Dispose()
    {
        _ports.Dispose();
        _slirp.Dispose();
    }

    private bool TakeFrames(long now)
    {
        bool isOpen = _fromGuest.Fill(_link);
        while (_fromGuest.TryTake(out Span<byte> frame, out UnfinishedChecksum checksum))
        {
            if (frame.Length < NetLimits.EthernetHeader)
            {
                continue;
            }

            _toGuest.NoteSender(frame);
            if (_ports.TryTake(frame, now) || !checksum.TryFinish(frame))
            {
                continue;
            }

            if (_fence.Allows(frame))
            {
                _slirp.Take(frame);
            }
            else
            {
                Refuse(frame);
            }
        }

        return isOpen;
    }

    private void Refuse(ReadOnlySpan<byte> frame)
    {
        // A connection that is already open pays no heed to ICMP.
        if (Packet.TryRead(frame, out Packet packet) && TcpSegment.TryReject(packet, _toGuest))
        {
            return;
        }

        Span<byte> refusal = stackalloc byte[LoopbackFence.LongestRefusal];
        if (LoopbackFence.WriteRefusal(frame, refusal) is > 0 and int length)
        {
            _toGuest.SendFrame(refusal[..length]);
        }
    }
}
