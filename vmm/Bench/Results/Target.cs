using MiniVmm.Bench.Drawing;
using MiniVmm.Text;

namespace MiniVmm.Bench.Results;

/// <summary>A ratio of MiniVmm to a peer that the project aims for.</summary>
/// <param name="Peer">The start of a name. Of all the contenders that share it, the best one counts.</param>
/// <param name="Bound">The least ratio for a rate, and the greatest for a cost.</param>
internal sealed record Target(string Experiment, string Workload, Metric Metric, string Peer, double Bound)
{
    /// <summary>The contender that is judged. By default it is the experiment's first, which is MiniVmm with its defaults.</summary>
    public string? Ours { get; init; }

    /// <summary>The worst round is judged, and not the mean.</summary>
    public bool InEveryRound { get; init; }

    /// <summary>Null if the run left out either side.</summary>
    public Ratio? Judge(IEnumerable<ExperimentResult> results)
    {
        if (results.FirstOrDefault(result => result.Name == Experiment) is not { } experiment)
        {
            return null;
        }

        string ours = Ours ?? experiment.Contenders()[0];
        bool moreIsBetter = Metric.MoreIsBetter;
        string heading = InEveryRound ? $"{Metric.Heading}, worst round" : Metric.Heading;
        IEnumerable<Ratio> ratios =
            from peer in experiment.Contenders()
            where peer != ours && peer.StartsWith(Peer, StringComparison.Ordinal)
            let paired = Compare(experiment.Rounds(ours, Workload, Metric), experiment.Rounds(peer, Workload, Metric))
            where paired is not null
            select new Ratio(Experiment, experiment.Emulated, Workload, peer, heading, paired.Value, moreIsBetter ? Bound : null, moreIsBetter ? null : Bound)
            {
                Ours = ours,
                Low = paired.Low,
                High = paired.High,
            };
        return moreIsBetter ? ratios.MinBy(ratio => ratio.Value) : ratios.MaxBy(ratio => ratio.Value);
    }

    private PairedRatio? Compare(IEnumerable<double> ours, IEnumerable<double> theirs)
    {
        if (!InEveryRound)
        {
            return PairedRatio.Of(ours, theirs);
        }

        double[] rounds = [.. ours.Zip(theirs, (one, other) => one / other).Where(double.IsFinite)];
        if (rounds is [])
        {
            return null;
        }

        return new PairedRatio(Metric.MoreIsBetter ? rounds.Min() : rounds.Max(), Low: null, High: null);
    }
}

/// <summary>A <see cref="Target"/> beside what was measured.</summary>
internal sealed record Ratio(string Experiment, bool Emulated, string Workload, string Peer, string Metric, double Value, double? AtLeast, double? AtMost)
{
    public required string Ours { get; init; }

    /// <inheritdoc cref="PairedRatio.Low"/>
    public double? Low { get; init; }

    public double? High { get; init; }

    /// <summary>The rounds do not show which side is ahead.</summary>
    public bool Tie => Low <= 1 && High >= 1;

    public bool Met => Value >= AtLeast || Value <= AtMost;

    public static Table Tabulate(IEnumerable<Ratio> ratios) =>
        new(["Experiment", "Workload", "Ours", "Peer", "Metric", "ratio", "95% interval", "target", "met"], [.. ratios.Select(ratio => ratio.Row())], LabelColumns: 5);

    private string[] Row() =>
    [
        Emulated ? $"{Experiment} (emulated)" : Experiment, Workload, Ours, Peer, Metric, Figure.Format(Value),
        Low is null ? Figure.Absent : $"{Figure.Format(Low)}-{Figure.Format(High)}{(Tie ? ", a tie" : "")}",
        AtLeast is null ? $"≤ {AtMost}" : $"≥ {AtLeast}", Met ? "yes" : "NO",
    ];
}
