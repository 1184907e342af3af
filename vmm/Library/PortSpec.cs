using System.Globalization;
using System.Net;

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

    /// <summary>An IPv4 address of the host's. <see cref="IPAddress.Any"/> opens the port to other machines.</summary>
    public IPAddress HostAddress { get; init; } = IPAddress.Loopback;

    /// <summary>UDP in place of TCP.</summary>
    public bool Udp { get; init; }

    /// <summary>Reads the text of the command's <c>--publish</c> option: <c>[ADDRESS:]HOSTPORT:GUESTPORT[/udp]</c>.</summary>
    /// <exception cref="MiniVmmException">The text does not describe a port.</exception>
    public static PortSpec Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        string[] halves = text.Split('/');
        if (halves is not ([_] or [_, "tcp" or "udp"]) || halves[0].Split(':') is not [.. { Length: <= 1 } address, string host, string guest])
        {
            throw new MiniVmmException($"Port '{text}' is not understood. Write it as [ADDRESS:]HOSTPORT:GUESTPORT[/udp] with an IPv4 address, as in 8080:80, or 0:80 for a free port.");
        }

        return new PortSpec(Number(guest, least: 1))
        {
            HostPort = Number(host, least: 0),
            HostAddress = address is [string written] ? Address(written) : IPAddress.Loopback,
            Udp = halves is [_, "udp"],
        };

        int Number(string digits, int least) => ushort.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out ushort port) && port >= least
            ? port
            : throw new MiniVmmException($"Port '{text}': '{digits}' is not a port. Give a number from {least} to {ushort.MaxValue}.");

        // The parser would also take 80 for 0.0.0.80, and 010 for 8.
        IPAddress Address(string written) => written == "localhost" ? IPAddress.Loopback
            : IPAddress.TryParse(written, out IPAddress? parsed) && parsed.ToString() == written ? parsed
            : throw new MiniVmmException($"Port '{text}': '{written}' is not an IPv4 address. Give one of this host's, as in 127.0.0.1, or 0.0.0.0 for all.");
    }
}
