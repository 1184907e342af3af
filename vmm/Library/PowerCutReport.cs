namespace MiniVmm;

/// <summary>What came of a <see cref="PowerCutTest"/>.</summary>
public sealed class PowerCutReport
{
    private readonly string _summary;

    internal PowerCutReport(int statesTried, bool triedAll, IReadOnlyList<PowerCutFinding> findings, string summary) =>
        (StatesTried, TriedAll, Findings, _summary) = (statesTried, triedAll, findings, summary);

    /// <summary>How many different states were checked, apart from those tried in shrinking.</summary>
    public int StatesTried { get; }

    /// <summary>Whether no other state is possible.</summary>
    public bool TriedAll { get; }

    /// <summary>How many moments there are at which the power can go.</summary>
    public int Moments { get; internal init; }

    /// <summary>At how many of the <see cref="Moments"/> it was cut.</summary>
    public int MomentsTried { get; internal init; }

    /// <summary>Empty if every state passed.</summary>
    public IReadOnlyList<PowerCutFinding> Findings { get; }

    /// <summary>The summary that the command prints, with each finding.</summary>
    public override string ToString() => _summary;
}

/// <summary>A state that a correct disk could hold after a cut, and that fails the check in a new guest.</summary>
public sealed class PowerCutFinding
{
    private readonly string _description;

    internal PowerCutFinding(string description) => _description = description;

    /// <summary>The check's exit status. Null if it hung, or its guest crashed.</summary>
    public int? CheckStatus { get; internal init; }

    /// <summary>Both of the check's outputs, up to 1 MiB, as UTF-8.</summary>
    public string CheckOutput { get; internal init; } = "";

    /// <summary>What the workload had printed before the cut, as UTF-8.</summary>
    public string Printed { get; internal init; } = "";

    /// <summary>Which of the <see cref="PowerCutOptions.FileSystems"/> it was found on, if any.</summary>
    public string? FileSystem { get; internal init; }

    /// <summary>The guest's paths that lack bytes, a name or a removal in this state. <see cref="ToString"/> says why.</summary>
    public IReadOnlyList<string> Files { get; internal init; } = [];

    /// <summary>How many writes were lost or torn, after shrinking. It is 0 where the data had not left the guest's cache.</summary>
    public int LostWrites { get; internal init; }

    /// <summary>The state as a raw image. Null without an <see cref="PowerCutOptions.OutputFolder"/>.</summary>
    public string? ImagePath { get; internal init; }

    /// <summary>A few lines that say what happened, and are safe to print.</summary>
    public override string ToString() => _description;
}
