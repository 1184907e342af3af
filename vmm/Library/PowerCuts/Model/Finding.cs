using MiniVmm.Devices.Recording;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Model;

internal enum Verdict
{
    Passed,
    Failed,
    Hung,
    Crashed,
}

/// <summary>One run of the check. <paramref name="WasFirst"/> says that its guest had run no other.</summary>
internal sealed record CheckResult(Verdict Verdict, int? Status, byte[] Output, TimeSpan Took, bool WasFirst)
{
    public string Predicate => Verdict switch
    {
        Verdict.Passed => "passed",
        Verdict.Failed => $"failed with status {Status}",
        Verdict.Hung => $"hung: it had not ended after {Took.TotalSeconds:0} s",
        _ => "crashed its guest",
    };

    /// <summary>Indented and safe to print, or empty.</summary>
    public string LastLines()
    {
        var lines = new LastLines(shownLines: 12);
        lines.Append(Output);
        return lines.ToString();
    }
}

/// <summary><paramref name="IsSmallest"/> is false if the shrinking ran out of tries.</summary>
internal sealed record Finding(CutState State, CheckResult Result, bool IsSmallest);

/// <summary>How far a search has come.</summary>
/// <param name="Cuts">How many moments the power can go at.</param>
/// <param name="PossibleLog2">How many ways there are to cut and to lose.</param>
internal sealed record Tally(int Cuts, double PossibleLog2)
{
    public int Tried { get; init; }

    public bool TriedAll { get; init; }

    /// <summary>States that failed, and then passed in a new guest.</summary>
    public int NotRepeated { get; init; }

    /// <summary>Equal for two searches that tried the same states in the same order.</summary>
    public ulong Digest { get; init; }
}
