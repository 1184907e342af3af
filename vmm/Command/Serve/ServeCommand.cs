using System.CommandLine;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Confinement;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.VhostUser;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Cli.Serve;

/// <summary><c>minivmm serve</c>: the same device and pollers, as a vhost-user-blk back end for another VMM.</summary>
internal static class ServeCommand
{
    private static readonly TextOption Socket = new("--socket", "PATH", "The Unix socket to listen on");
    private static readonly TextOption Disk = new("--disk", "SPEC", "The disk, as for run; give num_queues=N for a front end that wants N");
    private static readonly TextOption IoThreads = new("--io-threads", "N", "The most pollers");
    private static readonly TextOption Tune = new("--tune", "NAME=VALUE", "Switch off or tune one polling mechanism");

    public static Command Create()
    {
        var command = new Command("serve", "Offer a polled disk to another VMM over vhost-user") { Socket, Disk, IoThreads, Tune };
        command.SetAction(Serve);
        return command;
    }

    private static int Serve(ParseResult parsed)
    {
        if (Socket.Text(parsed) is not { } path || Disk.All(parsed) is not [string disk])
        {
            throw new MiniVmmException("serve needs a socket and exactly one disk, as in: minivmm serve --socket disk.sock --disk data.img");
        }
        var options = new IoOptions
        {
            Mode = IoMode.HostPoll,
            Threads = IoThreads.Number(parsed),
            Tuning = IoTuning.Parse(Tune.All(parsed)),
            LongestChain = VhostUserServer.LongestChain,
            // The front end's vCPUs may run outside our affinity, so even a single core can be ours to spin on.
            HostCores = Math.Max(2, Environment.ProcessorCount),
        };

        using var signals = new EndingSignals();
        using var disks = new DiskArray([WithRoomForAnyRing(disk)], options, StandardErrorLogger.Instance);
        using var server = new VhostUserServer(path);
        Sandbox.Enter();
        server.Run(disks.Devices[0], StandardErrorLogger.Instance, signals.Token);
        return signals.ExitStatus;
    }

    // Here it is the front end that chooses a ring's size, and the protocol has no way to tell it of a limit.
    private static DiskSpec WithRoomForAnyRing(string text) =>
        DiskSpec.Parse(text) is var disk && disk.QueueSize == DiskLimits.DefaultQueueSize ? disk with { QueueSize = SplitRings.MaxSize } : disk;
}
