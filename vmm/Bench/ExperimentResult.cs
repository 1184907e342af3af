namespace MiniVmm.Bench;

/// <summary>What one contender did with one workload in one round, by <see cref="Metric.Key"/>.</summary>
internal sealed record Sample(string Contender, string Workload, Dictionary<string, double> Values)
{
    public static Sample Of(string contender, string workload, params IEnumerable<(Metric Metric, double Value)> values) =>
        new(contender, workload, values.ToDictionary(pair => pair.Metric.Key, pair => pair.Value));
}

/// <summary>One metric over the rounds.</summary>
internal sealed record Spread(double Median, double Lowest, double Highest)
{
    public static Spread? Of(IEnumerable<double> values) => values.Order().ToArray() is [var lowest, ..] sorted
        ? new Spread((sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2, lowest, sorted[^1])
        : null;
}

/// <summary>Every sample of one experiment.</summary>
/// <param name="Emulated">It ran in the lab: its counts are real, and its times are an emulator's.</param>
internal sealed record ExperimentResult(string Name, string Title, bool Emulated, IReadOnlyList<Sample> Samples)
{
    public IReadOnlyList<string> Contenders() => [.. Samples.Select(sample => sample.Contender).Distinct()];

    public IReadOnlyList<string> Workloads() => [.. Samples.Select(sample => sample.Workload).Distinct()];

    public IReadOnlyList<Metric> Metrics() => [.. Metric.All.Where(metric => Samples.Any(sample => sample.Values.ContainsKey(metric.Key)))];

    public Spread? Summarise(string contender, string workload, Metric metric) => Spread.Of(Rounds(contender, workload, metric));

    /// <summary>One value for each round, in their order.</summary>
    public IEnumerable<double> Rounds(string contender, string workload, Metric metric) =>
        from sample in Samples
        where sample.Contender == contender && sample.Workload == workload && sample.Values.ContainsKey(metric.Key)
        select sample.Values[metric.Key];
}
