namespace MiniVmm;

/// <summary>What a guest's network reaches.</summary>
public enum NetworkAccess
{
    /// <summary>There is no network, unless a port is published.</summary>
    None,

    /// <summary>Whatever this process can reach, but for the host's loopback.</summary>
    Outside,

    /// <summary>The host's loopback as well, at 10.0.2.2.</summary>
    HostLoopback,
}
