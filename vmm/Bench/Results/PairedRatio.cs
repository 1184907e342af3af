namespace MiniVmm.Bench.Results;

/// <summary>
/// One contender over another, from the ratio within each round, in which the machine's mood largely cancels out.
/// Noise multiplies, so the mean and its interval are taken over logarithms.
/// </summary>
/// <param name="Value">The geometric mean.</param>
/// <param name="Low">With <paramref name="High"/>, Student's 95% confidence interval. One round gives none.</param>
internal sealed record PairedRatio(double Value, double? Low, double? High)
{
    // The 97.5th percentile of Student's distribution, for 1 to 10 degrees of freedom.
    private static readonly double[] Student = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

    /// <summary>Null if no round has a figure above zero for both.</summary>
    public static PairedRatio? Of(IEnumerable<double> ours, IEnumerable<double> theirs)
    {
        double[] logs = [.. ours.Zip(theirs, (one, other) => Math.Log(one / other)).Where(double.IsFinite)];
        if (logs.Length < 2)
        {
            return logs is [var only] ? new PairedRatio(Math.Exp(only), null, null) : null;
        }

        double mean = logs.Average();
        int freedom = logs.Length - 1;
        double margin = Percentile(freedom) * Math.Sqrt(logs.Sum(log => (log - mean) * (log - mean)) / freedom / logs.Length);
        return new PairedRatio(Math.Exp(mean), Math.Exp(mean - margin), Math.Exp(mean + margin));
    }

    // Past the table, the first terms of its series in 1/n are right to three digits.
    private static double Percentile(int freedom) => freedom <= Student.Length ? Student[freedom - 1] : 1.960 + (2.372 / freedom) + (2.823 / freedom / freedom);
}
