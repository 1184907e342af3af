using MiniVmm.Bench.Drawing;
using MiniVmm.Text;

namespace MiniVmm.Bench.Results;

/// <summary>A ratio of MiniVmm's median to a peer's that the project aims for.</summary>
/// <param name="Peer">The start of a name. Of all the contenders that share it, the best one counts.</param>
/// <param name="Bound">The least ratio for a rate, and the greatest for a cost.</param>
internal sealed record Target(string Experiment, string Workload, Metric Metric, string Peer, double Bound)
{
    /// <summary>Null if the run left out either side. An experiment's first contender is MiniVmm with its defaults.</summary>
    public Ratio? Judge(IEnumerable<ExperimentResult> results)
    {
        if (results.FirstOrDefault(result => result.Name == Experiment) is not { } experiment
            || experiment.Summarise(experiment.Contenders()[0], Workload, Metric) is not { } ours)
        {
            return null;
        }

        bool moreIsBetter = Metric.MoreIsBetter;
        IEnumerable<Ratio> ratios =
            from peer in experiment.Contenders()
            where peer.StartsWith(Peer, StringComparison.Ordinal)
            let theirs = experiment.Summarise(peer, Workload, Metric)
            where theirs is not null
            let ratio = ours.Median / theirs.Median
            select new Ratio(Experiment, experiment.Emulated, Workload, peer, Metric.Heading, ratio, moreIsBetter ? Bound : null, moreIsBetter ? null : Bound);
        return moreIsBetter ? ratios.MinBy(ratio => ratio.Value) : ratios.MaxBy(ratio => ratio.Value);
    }
}

/// <summary>A <see cref="Target"/> beside what was measured.</summary>
internal sealed record Ratio(string Experiment, bool Emulated, string Workload, string Peer, string Metric, double Value, double? AtLeast, double? AtMost)
{
    public bool Met => Value >= AtLeast || Value <= AtMost;

    public static Table Tabulate(IEnumerable<Ratio> ratios) =>
        new(["Experiment", "Workload", "Peer", "Metric", "ratio", "target", "met"], [.. ratios.Select(ratio => ratio.Row())], LabelColumns: 4);

    private string[] Row() =>
    [
        Emulated ? $"{Experiment} (emulated)" : Experiment, Workload, Peer, Metric,
        Figure.Format(Value), AtLeast is null ? $"≤ {AtMost}" : $"≥ {AtLeast}", Met ? "yes" : "NO",
    ];
}
