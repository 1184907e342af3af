namespace MiniVmm.Devices.NetStack;

/// <summary>A port of the host's that leads to one of the guest's. The address is written as <see cref="Addresses"/> are, and port 0 asks for a free one.</summary>
internal sealed record Forward(uint HostAddress, int HostPort, int GuestPort, bool Udp);

/// <param name="ReachesLoopback">Whether the guest may use the host's loopback.</param>
/// <param name="GuestSpeaksFirst">Clients then wait until the guest's card is up, and not for the stack to try again seconds later.</param>
/// <param name="Forwards">The published ports.</param>
internal sealed record StackSettings(bool ReachesLoopback, bool GuestSpeaksFirst, IReadOnlyList<Forward> Forwards);
