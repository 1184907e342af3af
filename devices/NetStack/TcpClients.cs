using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>The connections to the published TCP ports. In the guest, each comes from a port of its own, which is its place in a table.</summary>
internal sealed class TcpClients(GuestServers servers, GuestLink link) : IDisposable
{
    public const int Most = PortNews.LastClient - PortNews.FirstClient + 1;

    private const int AcceptsAtOnce = 16;
    private const long RestAfterFailure = 100 * Clock.Millisecond;

    /// <summary>A socket in TIME-WAIT takes a new connection only if its numbers lie beyond the old one's.</summary>
    private const uint SequenceGap = 1 << 17;

    private readonly TcpFlow?[] _table = new TcpFlow?[Most];
    private readonly uint[] _firstSequences = new uint[Most];
    private readonly List<TcpFlow> _flows = [];

    // A guest that starts from a checkpoint remembers the ports that its first stack used.
    private int _nextSlot = (int)(Clock.Now / Clock.Microsecond % Most);
    private int _firstToServe;
    private long _restsUntil;

    /// <summary>While not, clients wait in the host's queue.</summary>
    public bool CanAccept(long now) => _flows.Count < Most && now >= _restsUntil;

    public void Accept(HostSocket listener, int server, long now)
    {
        for (int accepted = 0; accepted < AcceptsAtOnce && CanAccept(now); accepted++)
        {
            if (listener.TryAccept(out PeerAddress peer) is not { } client)
            {
                // Out of descriptors, most likely.
                _restsUntil = Errno.Last == EAGAIN ? now : now + RestAfterFailure;
                return;
            }

            int slot = TakeSlot();
            Route route = servers.RouteTo(server, peer, (ushort)(PortNews.FirstClient + slot));
            var flow = new TcpFlow(client, link, route, _firstSequences[slot], now);
            _table[slot] = flow;
            _flows.Add(flow);
        }
    }

    /// <summary>False if the packet is none of ours.</summary>
    public bool TryTake(in Packet packet, long now)
    {
        if (!TcpSegment.TryRead(packet.Payload, out TcpSegment segment))
        {
            return false;
        }

        if (_table[packet.DestinationPort - PortNews.FirstClient] is { } flow && flow.Route.IsAnsweredBy(packet))
        {
            flow.Take(segment, now);
            return true;
        }

        // Only an answer to a client leaves the guest with such an address.
        return Addresses.IsLoopback(packet.Source) && TcpSegment.TryReject(packet, link);
    }

    public void Watch(WatchList watched, long now)
    {
        foreach (TcpFlow flow in _flows)
        {
            flow.Watch(watched);
        }

        if (_restsUntil > now)
        {
            watched.WakeBy(_restsUntil);
        }
    }

    public void Serve(WatchList watched, long now)
    {
        // They take turns at being first, since the first may fill the link.
        int first = _firstToServe;
        for (int turn = 0; turn < _flows.Count; turn++)
        {
            int index = (first + turn) % _flows.Count;
            TcpFlow flow = _flows[index];

            // Looking again also lays the routes that the guest loses when its card goes down.
            if (!flow.IsOpen && flow.IsOverdue(now))
            {
                servers.Ask(now);
            }

            bool wasBusy = link.IsBusy;
            flow.Serve(watched, now);
            if (!wasBusy && link.IsBusy)
            {
                _firstToServe = index + 1;
            }

            if (flow.IsOver)
            {
                Release(flow);
            }
        }

        _flows.RemoveAll(static flow => flow.IsOver);
    }

    public void Dispose()
    {
        foreach (TcpFlow flow in _flows)
        {
            flow.HandOver();
            flow.Dispose();
        }

        _flows.Clear();
    }

    private int TakeSlot()
    {
        do
        {
            _nextSlot = (_nextSlot + 1) % Most;
        }
        while (_table[_nextSlot] is not null);
        return _nextSlot;
    }

    private void Release(TcpFlow flow)
    {
        int slot = flow.Route.ClientPort - PortNews.FirstClient;
        _table[slot] = null;
        _firstSequences[slot] = flow.NextSequence + SequenceGap;
        flow.Dispose();
    }
}
