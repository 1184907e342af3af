namespace MiniVmm.PowerCuts.Model;

/// <summary>Why a search ended.</summary>
internal enum SearchEnd
{
    Done,
    States,
    Findings,
    Time,
    Stopped,
}

/// <summary>How far a search has come.</summary>
/// <param name="Moments">How many moments the power can go at.</param>
/// <param name="PossibleLog2">How many ways there are to cut and to lose.</param>
internal sealed record Tally(int Moments, double PossibleLog2)
{
    public static readonly Tally Empty = new(0, double.NegativeInfinity) { TriedAll = true };

    public int Tried { get; init; }

    /// <summary>Those for which a state has been checked.</summary>
    public int MomentsTried { get; init; }

    public bool TriedAll { get; init; }

    /// <summary>States that failed, and then passed in a new guest.</summary>
    public int NotRepeated { get; init; }

    /// <summary>States that failed, and that the search was stopped before it could try again.</summary>
    public int Unconfirmed { get; init; }

    /// <summary>How many requests there are to fail in turn.</summary>
    public int Failures { get; init; }

    public int FailuresTried { get; init; }

    public SearchEnd End { get; init; }

    /// <summary>Equal for two searches that tried the same states in the same order.</summary>
    public ulong Digest { get; init; }

    public static double SumOfLog2(double first, double second) =>
        double.IsNegativeInfinity(first) ? second : Math.Max(first, second) + Math.Log2(1 + Math.Pow(2, -Math.Abs(first - second)));

    public Tally Plus(Tally next) => new(Moments + next.Moments, SumOfLog2(PossibleLog2, next.PossibleLog2))
    {
        Tried = Tried + next.Tried,
        MomentsTried = MomentsTried + next.MomentsTried,
        TriedAll = TriedAll && next.TriedAll,
        NotRepeated = NotRepeated + next.NotRepeated,
        Unconfirmed = Unconfirmed + next.Unconfirmed,
        Failures = Failures + next.Failures,
        FailuresTried = FailuresTried + next.FailuresTried,
        End = next.End > End ? next.End : End,
        Digest = Fingerprints.Mix(Digest) + next.Digest,
    };
}
