using System.Text;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Reports;

internal readonly record struct RecordCounts(int Writes, int Flushes, int PrintedBytes)
{
    public static RecordCounts Of(History history) => new(
        history.Workload.Count(entry => entry.ChangesDisk),
        history.Workload.Count(entry => entry.Kind == EntryKind.Flush),
        history.Printed.BytesBefore(history.Record.Count));
}

/// <summary>The verdict on one disk. <paramref name="FileSystem"/> is null for one that the user gave.</summary>
internal sealed record Outcome(string? FileSystem, Tally Tally, IReadOnlyList<Story> Findings)
{
    public RecordCounts Counts { get; init; }

    public Timeline? Timeline { get; init; }

    public bool HasPassed => Findings.Count == 0 && Tally is { Tried: > 0, Unconfirmed: 0 };

    public static Outcome NotTried(string? fileSystem) => new(fileSystem, new Tally(0, 0) { End = SearchEnd.Stopped }, []);
}

/// <summary>A finished test, and the words for it that the summary and the page share.</summary>
internal sealed record Results(PowerCutOptions Options, IReadOnlyList<Outcome> Outcomes, ResultFolder? Folder)
{
    private const int ShownFiles = 4;

    public Tally Tally => Outcomes.Aggregate(Tally.Empty, (sum, outcome) => sum.Plus(outcome.Tally));

    public IEnumerable<Story> Findings => Outcomes.SelectMany(outcome => outcome.Findings);

    /// <summary>What was found, what was covered, and what was not.</summary>
    public string Headline(Outcome outcome)
    {
        Tally tally = outcome.Tally;
        string disk = outcome.FileSystem is null ? "" : $"{outcome.FileSystem}: ";
        if (tally.Tried == 0)
        {
            return $"{disk}No verdict: no state had been tried when the test ended.";
        }

        string verdict = outcome switch
        {
            { Findings.Count: > 0 } => Story.Counted(outcome.Findings.Count, "finding"),
            { HasPassed: false } => "No verdict",
            _ => tally.End == SearchEnd.Stopped ? "The check passed until the test was stopped" : "The check passed",
        };
        string states = $"tried {(tally.TriedAll ? "all " : "")}{Story.Counted(tally.Tried, "different state")}";
        string covered = Options.FailEach is { } kind
            ? $"after failing {tally.FailuresTried:N0} of the {tally.Failures:N0} {(kind == DiskFaultKind.FlushError ? "flushes" : "writes")} in turn"
            : $"and cut the power at {tally.MomentsTried:N0} of the {tally.Moments:N0} possible moments, with seed {Options.Seed}";
        return $"{disk}{verdict}: {states}, {covered}.{Doubts(tally)}";
    }

    public string Summary(bool namesPage)
    {
        string[] lines = [.. Findings.Select(Tell), .. Outcomes.Select(Headline)];
        return string.Join('\n', namesPage && Folder is not null && Findings.Any() ? [.. lines, $"The timeline: {Folder.Page}"] : lines);
    }

    public PowerCutReport ToReport() => new(Tally.Tried, Tally.TriedAll, [.. Findings.Select(Publish)], Summary(namesPage: true))
    {
        MomentsTried = Tally.MomentsTried,
        Moments = Tally.Moments,
    };

    private static string Doubts(Tally tally)
    {
        bool leftSome = tally.Failures > 0 ? tally.FailuresTried < tally.Failures : tally.MomentsTried < tally.Moments;
        string rest = tally.End switch
        {
            SearchEnd.States when leftSome => " Raise --states to try the rest.",
            SearchEnd.Time => leftSome ? " The time ran out: raise --time to try the rest." : " The time ran out.",
            _ => "",
        };
        return rest
            + (tally.NotRepeated == 0 ? "" : $" {Story.Counted(tally.NotRepeated, "state")} failed once, and passed in a new guest.")
            + (tally.Unconfirmed == 0 ? "" : " One state had failed, and the test was stopped before it could be tried again.");
    }

    private string Tell(Story story)
    {
        List<string> lines = [$"{story.Title}:", .. story.Files.Take(ShownFiles).Select(file => PrintableText.Of(file.Description))];
        if (story.Files.Count > ShownFiles)
        {
            lines.Add($"And {story.Files.Count - ShownFiles:N0} more.");
        }
        if (story.Files.Count == 0)
        {
            lines.AddRange(story.DiskLines);
        }

        lines.AddRange(story.Circumstances);
        lines.AddRange(story.Finding.Result.LastLines().Split('\n', StringSplitOptions.RemoveEmptyEntries));
        if (Folder is not null)
        {
            lines.Add($"A shell on that state: {Path.Join(Folder.PathOf(story.Number), ResultFolder.ShellName)}");
        }
        return string.Join("\n  ", lines);
    }

    private PowerCutFinding Publish(Story story) => new(Tell(story))
    {
        CheckStatus = story.Finding.Result.Status,
        CheckOutput = Encoding.UTF8.GetString(story.Finding.Result.Output),
        Printed = Encoding.UTF8.GetString(story.Printed),
        LostWrites = story.LostWrites,
        FileSystem = story.FileSystem,
        Files = [.. story.Files.Select(file => file.Path).Distinct()],
        ImagePath = Folder is null ? null : Path.Join(Folder.PathOf(story.Number), ResultFolder.ImageName),
    };
}
