using MiniVmm.Bench.Jobs;
using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Runs;

/// <summary>A link, against the only other way for two guests to talk.</summary>
internal static class LinkExperiment
{
    public static readonly Experiment Bulk = new("link", "TCP between two guests", [],
        [new LinkContender(UsesLink: true), new LinkContender(UsesLink: false)]);

    public static Target Target => new(Bulk.Name, LinkContender.Bulk, Metric.WallTime, LinkContender.Ports, 1);
}
