using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.NetStack;

/// <summary>Where in the guest each published port is served, if at all, by its init's last report.</summary>
internal sealed class GuestServers
{
    /// <summary>How long a report counts as fresh, and how long an answer to a question is waited for.</summary>
    public const long Patience = Clock.Second;

    private readonly GuestLink _link;
    private readonly PortEntry[] _published, _servers;
    private bool _guestReports;
    private long _reportedAt, _askedAt;
    private uint _number;

    public GuestServers(StackSettings settings, GuestLink link)
    {
        _link = link;
        _published = [.. settings.Forwards.Select(EntryOf).Distinct()];
        _servers = [.. _published];
        if (!settings.GuestSpeaksFirst)
        {
            AssumeAllServed();
        }
    }

    /// <summary>False until the guest's card is up.</summary>
    public bool AreKnown { get; private set; }

    public int IndexOf(Forward forward) => Array.IndexOf(_published, EntryOf(forward));

    public bool IsServed(int index) => (_servers[index].Traits & PortTraits.Served) != 0;

    /// <summary>The guest's kernel tells init of TCP servers alone, so what is known of a UDP one grows old.</summary>
    public bool IsFresh(int index, long now) => !_guestReports || (IsServed(index) && now - _reportedAt < Patience);

    /// <summary>For a guest that does not report. Whether a server is there shows only once a client has been let in.</summary>
    public void AssumeAllServed()
    {
        AreKnown = true;
        for (int index = 0; index < _servers.Length; index++)
        {
            _servers[index] = _published[index] with { Traits = PortTraits.Served };
        }
    }

    /// <summary>A client on the host's loopback is on the guest's too, where the guest can answer it. Others keep their addresses.</summary>
    public Route RouteTo(int index, PeerAddress client, ushort clientPort)
    {
        PortEntry server = _servers[index];
        if (client.IsLoopback && (server.Traits & PortTraits.HearsLoopback) != 0)
        {
            uint loopback = Addresses.IsLoopback(server.ServerAddress) ? server.ServerAddress : Addresses.Loopback;
            return new Route(Addresses.Loopback, clientPort, loopback, server.ServerPort);
        }

        uint shown = client.Ipv4 is { } address && !client.IsLoopback && !Addresses.IsOnLink(address) ? address : Addresses.Gateway;
        return new Route(shown, clientPort, server.ServerAddress, server.ServerPort);
    }

    /// <summary>Has the guest look again, unless it has just been asked to.</summary>
    public void Ask(long now)
    {
        if (_guestReports && now - _askedAt >= Patience)
        {
            _askedAt = now;
            Send(new PortMessage(PortMessageKind.Question, 0, 0), []);
        }
    }

    /// <summary>Whatever the guest says here steers only packets to itself. Its first report is empty, since it does not know the ports yet.</summary>
    public bool TryTakeReport(ReadOnlySpan<byte> message, long now)
    {
        if (!MemoryMarshal.TryRead(message, out PortMessage header) || header.Kind != PortMessageKind.Report)
        {
            return false;
        }

        ReadOnlySpan<PortEntry> entries = MemoryMarshal.Cast<byte, PortEntry>(message[PortMessage.Size..]);
        bool isWhole = header.Count == _servers.Length && entries.Length >= _servers.Length;
        (isWhole ? entries[.._servers.Length] : _published).CopyTo(_servers);
        AreKnown = _guestReports = true;
        _number = header.Number;
        _reportedAt = now;
        _askedAt = now - Patience;
        return true;
    }

    /// <summary>Tells the guest that the host's ports now follow its last report.</summary>
    public void Answer() => Send(new PortMessage(PortMessageKind.Answer, (ushort)_published.Length, _number), _published);

    private static PortEntry EntryOf(Forward forward) =>
        new((ushort)forward.GuestPort, (ushort)forward.GuestPort, Addresses.Guest, forward.Udp ? PortTraits.Udp : 0);

    private void Send(PortMessage header, ReadOnlySpan<PortEntry> entries) =>
        _link.SendMessage(PortNews.EtherType, MemoryMarshal.AsBytes(new ReadOnlySpan<PortMessage>(in header)), MemoryMarshal.AsBytes(entries));
}
