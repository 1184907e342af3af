using System.Net.Sockets;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Wiring;
using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>The machine's end of each thing that joins it to its caller.</summary>
internal sealed record MachineEnds(Socket Console, Socket Channel)
{
    public Socket? Network { get; init; }

    public Socket? Debugger { get; init; }

    public IReadOnlyList<Socket> Lans { get; init; } = [];

    public IReadOnlyList<IFileServer> Shares { get; init; } = [];

    /// <summary>Each socket, in a fixed order.</summary>
    public Socket?[] Streams => [Console, Channel, Network, Debugger, .. Lans];

    /// <summary>For a machine in this process.</summary>
    public MachineLinks ToLinks(ILogger log) => new(Console.SafeHandle, log)
    {
        Debugger = Debugger,
        Devices = new DeviceLinks
        {
            Channel = Channel.SafeHandle,
            Network = Network?.SafeHandle,
            Lans = [.. Lans.Select(lan => lan.SafeHandle)],
            Shares = Shares,
        },
    };
}
