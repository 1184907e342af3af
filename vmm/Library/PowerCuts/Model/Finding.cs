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

internal enum LossKind
{
    Name,
    Bytes,
    Removal,
    Truncation,
}

/// <summary>What one file lacks in a state, in sentences, and the steps whose work that was. A lower rank is told sooner.</summary>
internal sealed record FileLoss(string Path, LossKind Kind, string Description, IReadOnlyList<Step> Steps, int Rank)
{
    public long Offset { get; init; }

    public long Bytes { get; init; }
}

/// <summary><paramref name="IsSmallest"/> is false if the shrinking left a smaller state untried.</summary>
internal sealed record Finding(CutState State, CheckResult Result, bool IsSmallest)
{
    /// <summary>Null if the state's files could not be held against the workload's steps.</summary>
    public IReadOnlyList<FileLoss>? Files { get; init; }
}
