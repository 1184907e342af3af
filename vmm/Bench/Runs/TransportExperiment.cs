using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Runs;

/// <summary>What virtio-pci costs an exitless disk, beside virtio-mmio.</summary>
internal static class TransportExperiment
{
    private const string Mmio = "MiniVmm, virtio-mmio";

    public static Experiment Reads { get; } = new("transports", "An exitless disk on each transport", [Workload.RandomReads(1), Workload.RandomReads(32)],
    [
        new GuestContender("MiniVmm, virtio-pci", new MiniVmmSetup { Transport = VirtioTransport.Pci }),
        new GuestContender(Mmio, new MiniVmmSetup { Transport = VirtioTransport.Mmio }),
    ]);

    public static IEnumerable<Target> Targets => Reads.Workloads.Select(workload => new Target(Reads.Name, workload.Name, Metric.Iops, Mmio, 0.9));
}
