using System.Net;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>Takes the host's ports for a run. One that is published on 127.0.0.1 is taken on ::1 too, since both are <c>localhost</c>.</summary>
internal sealed class PortBinder : IDisposable
{
    private const int TriesForFreePort = 32;

    private readonly List<(Forward Forward, HostSocket Socket)> _sockets = [];
    private readonly List<int> _takenOnIpv6 = [];

    /// <exception cref="MiniVmmException">A port cannot be had.</exception>
    public PortBinder(IReadOnlyList<Forward> forwards)
    {
        try
        {
            // What was asked for by number comes first, so that nothing of our own choice is in its way.
            Forward[] numbered = [.. forwards.Where(forward => forward.HostPort != 0)];
            foreach (Forward forward in numbered)
            {
                _sockets.Add((forward, Bind(forward)));
            }

            foreach (Forward forward in numbered)
            {
                if (!TryBindTwin(forward) && !Array.Exists(numbered, other => other.HostPort == forward.HostPort && IsIpv6(other)))
                {
                    _takenOnIpv6.Add(forward.HostPort);
                }
            }

            HostPorts = [.. forwards.Select(forward => forward.HostPort != 0 ? forward.HostPort : BindFreePort(forward))];
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>The port that each of the forwards got.</summary>
    public int[] HostPorts { get; }

    /// <summary>The ports at which ::1 leads to another program.</summary>
    public int[] TakenOnIpv6 => [.. _takenOnIpv6];

    public IReadOnlyList<(Forward Forward, HostSocket Socket)> Sockets => _sockets;

    public void Dispose() => _sockets.ForEach(bound => bound.Socket.Dispose());

    private static bool IsIpv6(Forward forward) => forward.HostAddress.Contains(':');

    private static HostSocket Bind(Forward forward) =>
        HostSocket.TryBind(forward.Place(), forward.Udp, out int error) ?? throw Refusal(forward, error);

    private static MiniVmmException Refusal(Forward forward, int error)
    {
        string remedy = "Choose another port, or 0 for a free one.";
        if (error == EACCES)
        {
            remedy = "Only root gets a port below 1024: choose a higher one, or 0 for a free one.";
        }
        else if (error != EADDRINUSE)
        {
            remedy = "Give one of this host's own addresses, or 0.0.0.0 for all.";
        }

        string place = $"{forward.Place()}{(forward.Udp ? "/udp" : "")}";
        return new MiniVmmException($"Cannot publish the guest's port {forward.GuestPort} at {place}: {Errno.Describe(error)}. {remedy}");
    }

    /// <summary>Linux takes back a port of its own choice when listening stops, so the one that it offers is bound again by number.</summary>
    private int BindFreePort(Forward wish)
    {
        for (int tries = 0; tries < TriesForFreePort; tries++)
        {
            Forward forward = wish with { HostPort = Offer(wish) };
            if (HostSocket.TryBind(forward.Place(), forward.Udp, out _) is not { } socket)
            {
                continue;
            }

            if (TryBindTwin(forward))
            {
                _sockets.Add((forward, socket));
                return forward.HostPort;
            }

            socket.Dispose();
        }

        throw Refusal(wish, EADDRINUSE);

        static int Offer(Forward wish)
        {
            using HostSocket probe = Bind(wish);
            return probe.Port;
        }
    }

    /// <summary>False if the port is in use there. A host without IPv6 needs no twin.</summary>
    private bool TryBindTwin(Forward forward)
    {
        IPAddress address = forward.Place().Address;
        if (!address.Equals(IPAddress.Loopback) && !address.Equals(IPAddress.Any))
        {
            return true;
        }

        if (HostSocket.TryBind(new IPEndPoint(IPAddress.IPv6Loopback, forward.HostPort), forward.Udp, out int error) is { } twin)
        {
            _sockets.Add((forward, twin));
        }

        return error != EADDRINUSE;
    }
}
