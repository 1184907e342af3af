using System.Globalization;
using System.Net;
using System.Net.Sockets;

namespace MiniVmm;

/// <summary>A port of the guest's that is published on the host.</summary>
public sealed record PortSpec
{
    /// <summary>Publishes the guest's TCP port <paramref name="guestPort"/> at a free port of the host's loopback.</summary>
    public PortSpec(int guestPort) => GuestPort = guestPort;

    /// <summary>The port that the guest's server listens on.</summary>
    public int GuestPort { get; }

    /// <summary>0 takes a free one, which <see cref="VirtualMachine.HostEndPointOf"/> tells.</summary>
    public int HostPort { get; init; }

    /// <summary>An address of the host's. The default is published on ::1 as well. <see cref="IPAddress.Any"/> opens the port to other machines.</summary>
    public IPAddress HostAddress { get; init; } = IPAddress.Loopback;

    /// <summary>UDP in place of TCP.</summary>
    public bool Udp { get; init; }

    /// <summary>Reads the text of the command's <c>--publish</c> option: <c>[ADDRESS:]HOSTPORT:GUESTPORT[/udp]</c>, with an IPv6 address in brackets.</summary>
    /// <exception cref="MiniVmmException">The text does not describe a port.</exception>
    public static PortSpec Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        string[] halves = text.Split('/');
        if (halves is not ([_] or [_, "tcp" or "udp"]) || halves[0].Split(':') is not [.. string[] address, string host, string guest])
        {
            throw new MiniVmmException($"Port '{text}' is not understood. Write it as [ADDRESS:]HOSTPORT:GUESTPORT[/udp], as in 8080:80, or 0:80 for a free port.");
        }

        return new PortSpec(Number(guest, least: 1))
        {
            HostPort = Number(host, least: 0),
            HostAddress = address.Length > 0 ? Address(string.Join(':', address)) : IPAddress.Loopback,
            Udp = halves is [_, "udp"],
        };

        int Number(string digits, int least) => ushort.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ushort port) && port >= least
            ? port
            : throw new MiniVmmException($"Port '{text}': '{digits}' is not a port. Give a number from {least} to {ushort.MaxValue}.");

        IPAddress Address(string written) => ReadAddress(written) ?? throw new MiniVmmException(
            $"Port '{text}': '{written}' is not an IPv4 address, or an IPv6 one in brackets. Give one of this host's, as in 127.0.0.1 or [::1], or 0.0.0.0 for all.");
    }

    private static IPAddress? ReadAddress(string written)
    {
        if (written == "localhost")
        {
            return IPAddress.Loopback;
        }

        if (!IPAddress.TryParse(written, out IPAddress? parsed))
        {
            return null;
        }

        // The parser would also take 80 for 0.0.0.80, and 010 for 8.
        bool isPlain = parsed.AddressFamily == AddressFamily.InterNetworkV6 ? written is ['[', .., ']'] : parsed.ToString() == written;
        return isPlain ? parsed : null;
    }
}
