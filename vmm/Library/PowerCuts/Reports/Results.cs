using System.Text;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>A finished test, and the words for it that the summary and the page share.</summary>
internal sealed record Results(PowerCutOptions Options, History History, Tally Tally, IReadOnlyList<Finding> Findings, ResultFolder? Folder)
{
    private const int ShownLosses = 5;
    private const int ShownLineBytes = 200;

    public string Headline
    {
        get
        {
            string tried = Tally.TriedAll ? $"all {Counted(Tally.Tried, "different state")}" : $"{Counted(Tally.Tried, "different state")} of {Possible} possible";
            string doubt = Tally.NotRepeated == 0 ? "" : $" {Counted(Tally.NotRepeated, "state")} failed once, and passed in a new guest.";
            return $"{(Findings.Count == 0 ? "The check passed" : Counted(Findings.Count, "finding"))}: tried {tried}, with seed {Options.Seed}.{doubt}";
        }
    }

    private string Possible => Tally.PossibleLog2 < 30 ? $"at most {Math.Pow(2, Tally.PossibleLog2):N0}" : $"at most 10^{Math.Ceiling(Tally.PossibleLog2 * Math.Log10(2)):0}";

    public static string Name(EntryKind kind) => kind switch
    {
        EntryKind.WriteZeroes => "write-zeroes",
        EntryKind.Failed => "failed request",
        _ => $"{kind}".ToLowerInvariant(),
    };

    public static string Sectors(long first, long count) => count == 1 ? $"sector {first}" : $"sectors {first}-{first + count - 1}";

    public int LostWrites(Finding finding) => finding.State.EachLoss(History.Record).DistinctBy(loss => loss.First).Count();

    /// <summary>The sectors that one loss took.</summary>
    public (long First, int Count) Reach(Loss loss) => (History.Record[loss.First].Sector + loss.Skip, Math.Min(loss.Sectors, History.Record[loss.First].Sectors));

    public IEnumerable<string> Describe(Finding finding)
    {
        Cut cut = finding.State.Cut;
        int printed = History.Printed.BytesBefore(cut.Position);
        string last = Encoding.UTF8.GetString(History.Printed.Read(Math.Max(0, printed - ShownLineBytes), printed)).TrimEnd('\n').Split('\n')[^1];
        string moment = cut.Position == History.Record.Count ? "after the last request"
            : History.Record[cut.Position].Kind == EntryKind.Flush ? $"before flush #{cut.Position} completed"
            : $"before entry #{cut.Position}";
        yield return $"The power went {moment}. {(printed == 0 ? "Nothing had been printed." : $"The last line printed was \"{PrintableText.Of(last)}\".")}";

        int lost = LostWrites(finding);
        yield return lost == 0
            ? "The disk lost nothing: whatever is missing had not left the guest's cache."
            : $"The disk lost {Counted(lost, "write")} that no flush had covered{(finding.IsSmallest ? "" : ", and fewer may do")}:";
        foreach ((int index, Loss loss) in finding.State.EachLoss(History.Record).Take(ShownLosses + 1).Index())
        {
            (long first, int count) = Reach(loss);
            yield return index == ShownLosses ? "  ..." : $"  {Name(History.Record[loss.First].Kind)} #{loss.First}{(loss.IsTorn ? ", torn" : "")}: {Sectors(first, count)}";
        }
        yield return $"The check {finding.Result.Predicate}.";
    }

    public PowerCutReport ToReport()
    {
        PowerCutFinding[] findings = [.. Findings.Select((finding, index) => Publish(finding, index + 1))];
        string?[] parts = [.. findings.Select(finding => $"{finding}"), Headline + (Folder is null || findings.Length == 0 ? "" : $" The timeline: {Folder.Page}")];
        return new PowerCutReport(Tally.Tried, Tally.TriedAll, findings, string.Join('\n', parts));
    }

    private static string Counted(int count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";

    private PowerCutFinding Publish(Finding finding, int number)
    {
        string? folder = Folder?.PathOf(number);
        string[] lines = [$"Finding {number}:", .. Describe(finding), .. finding.Result.LastLines().Split('\n', StringSplitOptions.RemoveEmptyEntries)];
        return new PowerCutFinding(string.Join("\n  ", folder is null ? lines : [.. lines, $"A shell on that state: {Path.Join(folder, ResultFolder.ShellName)}"]))
        {
            CheckStatus = finding.Result.Status,
            CheckOutput = Encoding.UTF8.GetString(finding.Result.Output),
            Printed = Encoding.UTF8.GetString(History.PrintedBefore(finding.State.Cut)),
            LostWrites = LostWrites(finding),
            ImagePath = folder is null ? null : Path.Join(folder, ResultFolder.ImageName),
        };
    }
}
