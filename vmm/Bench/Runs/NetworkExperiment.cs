using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Runs;

/// <summary>A published port, against QEMU with the same stack.</summary>
internal static class NetworkExperiment
{
    private const string Peer = "QEMU, libslirp";

    public static readonly Experiment Tcp = new("network", "One TCP connection from the host to the guest", [],
    [
        new NetworkContender("MiniVmm", Qemu: null),
        new NetworkContender(Peer, new QemuSetup { Disks = [] }),
        new NetworkContender($"{Peer}, unpinned", new QemuSetup(Pinned: false) { Disks = [] }),
    ]);

    public static IEnumerable<Target> Targets =>
    [
        new(Tcp.Name, NetworkContender.RoundTrips, Metric.Rate, Peer, 2),
        new(Tcp.Name, NetworkContender.Download, Metric.Rate, Peer, 1),
        new(Tcp.Name, NetworkContender.Upload, Metric.Rate, Peer, 1),
    ];
}
