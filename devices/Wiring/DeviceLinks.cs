using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Wiring;

/// <summary>What a machine's devices lead to. These are live things, which a <see cref="DevicePlan"/> cannot hold. All are borrowed.</summary>
internal sealed record DeviceLinks
{
    /// <summary>A stream socket to whoever runs commands in the guest. The device keeps its own copy.</summary>
    public SafeHandle? Channel { get; init; }

    /// <summary>A socket to the network's stack. The device keeps its own copy.</summary>
    public SafeHandle? Network { get; init; }

    /// <summary>A socket to the port of each link, in order. Each card keeps its own copy.</summary>
    public IReadOnlyList<SafeHandle> Lans { get; init; } = [];

    /// <summary>The server of each share, in order.</summary>
    public IReadOnlyList<IFileServer> Shares { get; init; } = [];
}
