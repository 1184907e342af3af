using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>The host's ports that lead to the guest. A TCP port listens only while the guest's server does.</summary>
internal sealed class PublishedPorts : IDisposable
{
    private readonly GuestLink _link;
    private readonly GuestServers _servers;
    private readonly Port[] _ports;
    private readonly TcpClients? _tcp;
    private readonly UdpClients? _udp;

    /// <exception cref="MiniVmmException">A port cannot be had.</exception>
    public PublishedPorts(StackSettings settings, GuestLink link)
    {
        _link = link;
        _servers = new GuestServers(settings, link);
        Bound = new PortBinder(settings.Forwards);
        _ports = [.. Bound.Sockets.Select(bound => new Port(bound.Socket, bound.Forward.Udp, _servers.IndexOf(bound.Forward)))];
        _tcp = Array.Exists(_ports, port => !port.IsUdp) ? new TcpClients(_servers, link) : null;
        _udp = Array.Exists(_ports, port => port.IsUdp) ? new UdpClients(_servers, link) : null;
        FollowServers();
    }

    public PortBinder Bound { get; }

    /// <summary>False if the frame has nothing to do with a published port.</summary>
    public bool TryTake(ReadOnlySpan<byte> frame, long now)
    {
        switch (Packet.EtherTypeOf(frame))
        {
            case PortNews.EtherType when _servers.TryTakeReport(frame[NetLimits.EthernetHeader..], now):
                FollowServers();
                _servers.Answer();
                return true;

            // This is how a guest that cannot report says that its card is up.
            case Packet.EtherTypeArp when !_servers.AreKnown:
                _servers.AssumeAllServed();
                FollowServers();
                return false;

            default:
                return Packet.TryRead(frame, out Packet packet) && TryTake(packet, now);
        }
    }

    public void Watch(WatchList watched, long now)
    {
        foreach (Port port in _ports)
        {
            bool isWanted = port.IsUdp
                ? _servers.AreKnown && !_link.IsBusy && port.AwaitsReportUntil is null
                : port.IsListening && _tcp!.CanAccept(now);
            port.Place = isWanted ? watched.Add(port.Socket.Number, POLLIN) : WatchList.Nowhere;
            watched.WakeBy(port.AwaitsReportUntil ?? WatchList.Never);
        }

        _tcp?.Watch(watched, now);
    }

    public void Serve(WatchList watched, long now)
    {
        foreach (Port port in _ports)
        {
            bool isReady = watched.EventsAt(port.Place) != 0;
            if (port.IsUdp)
            {
                ServeDatagrams(port, isReady, now);
            }
            else if (isReady && port.IsListening)
            {
                _tcp!.Accept(port.Socket, port.Server, now);
            }
        }

        _tcp?.Serve(watched, now);
    }

    public void Dispose()
    {
        Bound.Dispose();
        _tcp?.Dispose();
    }

    private bool TryTake(in Packet packet, long now)
    {
        if (packet.IsFragment || !packet.HasPorts || packet.DestinationPort is < PortNews.FirstClient or > PortNews.LastClient)
        {
            return false;
        }

        return packet.Protocol switch
        {
            Protocol.Tcp => _tcp is not null && _tcp.TryTake(packet, now),
            Protocol.Udp => _udp is not null && _udp.TryTake(packet, now),
            _ => false,
        };
    }

    /// <summary>Datagrams stay in the host's socket while the guest is asked where their server is.</summary>
    private void ServeDatagrams(Port port, bool isReady, long now)
    {
        if (port.AwaitsReportUntil <= now || (isReady && _servers.IsFresh(port.Server, now)))
        {
            port.AwaitsReportUntil = null;
            _udp!.Receive(port.Socket, port.Server, now);
        }
        else if (isReady)
        {
            port.AwaitsReportUntil = now + GuestServers.Patience;
            _servers.Ask(now);
        }
    }

    private void FollowServers()
    {
        foreach (Port port in _ports)
        {
            if (port.IsUdp)
            {
                port.AwaitsReportUntil = port.AwaitsReportUntil is null ? null : 0;
            }
            else if (port.IsListening != _servers.IsServed(port.Server))
            {
                port.SwitchListening();
            }
        }
    }

    /// <summary>One socket of the host's, and the place of its guest's port among the <see cref="GuestServers"/>.</summary>
    private sealed class Port(HostSocket socket, bool isUdp, int server)
    {
        public HostSocket Socket => socket;

        public bool IsUdp => isUdp;

        public int Server => server;

        public bool IsListening { get; private set; }

        public int Place { get; set; } = WatchList.Nowhere;

        public long? AwaitsReportUntil { get; set; }

        public void SwitchListening()
        {
            if (IsListening)
            {
                socket.StopListening();
            }
            else if (!socket.TryListen())
            {
                throw Errno.Failure("listen at a published port again");
            }

            IsListening = !IsListening;
        }
    }
}
