using System.Net;

namespace MiniVmm.Devices.NetStack;

/// <summary>A port of the host's that leads to one of the guest's. Port 0 asks for a free one.</summary>
internal sealed record Forward(string HostAddress, int HostPort, int GuestPort, bool Udp)
{
    public IPEndPoint Place() => new(IPAddress.Parse(HostAddress), HostPort);
}

/// <param name="ReachesLoopback">Whether the guest may use the host's loopback.</param>
/// <param name="GuestSpeaksFirst">Whether the guest has our init. Without it, nobody says what listens, so the ports are always open.</param>
/// <param name="Forwards">The published ports.</param>
internal sealed record StackSettings(bool ReachesLoopback, bool GuestSpeaksFirst, IReadOnlyList<Forward> Forwards);
