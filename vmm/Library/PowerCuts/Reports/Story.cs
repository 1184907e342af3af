using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Files;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Reports;

internal sealed record LostWrite(int Entry, EntryKind Kind, long Sector, int Sectors, bool IsTorn);

/// <summary>A finding with all that the reports tell of it, so that its record can go.</summary>
internal sealed record Story(Finding Finding, string? FileSystem, Failure? Failure, byte[] Printed, Timeline Timeline)
{
    private const int MaxLosses = 1000, ShownLosses = 5, ShownLineBytes = 200;

    public int Number { get; init; }

    public int LostWrites { get; private init; }

    /// <summary>The first of them. A torn write comes once for each stretch that it lost.</summary>
    public IReadOnlyList<LostWrite> Losses { get; private init; } = [];

    /// <summary>Sentences about the moment, the faults before it and the check.</summary>
    public IReadOnlyList<string> Circumstances { get; private init; } = [];

    public IReadOnlyList<FileLoss> Files => Finding.Files ?? [];

    public string Title => FileSystem is null ? $"Finding {Number}" : $"Finding {Number}, on {FileSystem}";

    /// <summary>What the disk itself lost.</summary>
    public IEnumerable<string> DiskLines
    {
        get
        {
            if (LostWrites == 0)
            {
                yield return "The disk kept all that it had been sent. What is missing was still in the guest's cache, or had yet to be written.";
                yield break;
            }

            yield return $"The disk lost {Counted(LostWrites, "write")} that no flush had covered{(Finding.IsSmallest ? "" : ", and fewer may do")}:";
            foreach (LostWrite loss in Losses.Take(ShownLosses))
            {
                yield return $"  {Timeline.Name(loss.Kind)} #{loss.Entry}{(loss.IsTorn ? ", torn" : "")}: {Timeline.Sectors(loss.Sector, loss.Sectors)}";
            }
            if (Losses.Count > ShownLosses)
            {
                yield return "  ...";
            }
        }
    }

    public static string Counted(int count, string noun) => $"{count:N0} {noun}{(count == 1 ? "" : "s")}";

    public static Story Of(Finding finding, History history, string? fileSystem, Failure? failure)
    {
        LostWrite Describe(Loss loss) => new(loss.First, history.Record[loss.First].Kind, history.Reach(loss).First, history.Reach(loss).Count, loss.IsTorn);
        byte[] printed = history.PrintedBefore(finding.State.Cut);
        return new Story(finding, fileSystem, failure, printed, Timeline.Of(history, finding))
        {
            LostWrites = finding.State.EachLoss(history.Record).DistinctBy(loss => loss.First).Count(),
            Losses = [.. finding.State.EachLoss(history.Record).Take(MaxLosses).Select(Describe)],
            Circumstances = [.. CircumstancesOf(finding, history, failure, printed).Select(PrintableText.Of)],
        };
    }

    private static IEnumerable<string> CircumstancesOf(Finding finding, History history, Failure? failure, byte[] printed)
    {
        Cut cut = finding.State.Cut;
        if (finding.Files is null)
        {
            string reason = history.Calls switch
            {
                { WhyCutShort: { } why } => $"the workload's calls were not all followed: {why}",
                { KnownUntil: < 0 } => "the workload's calls were not followed",
                _ when !Diagnosis.CanExplain(history, finding.State) => "this state has writes from after the workload had ended",
                _ => "this state could not be mounted as the workload had it",
            };
            yield return $"The files that lost data cannot be named, since {reason}.";
        }
        else if (finding.Files is [])
        {
            yield return "No file was seen to lack the work of a call that had returned. The check may have met an update that was half done.";
        }

        if (failure is not null)
        {
            yield return $"In this run the disk failed {failure}.";
        }
        if (history.Calls.Steps.FirstOrDefault(step => step.HasFailed && step.HadReturnedBy(cut)) is { } failed)
        {
            bool printedLater = history.Calls.Steps.Any(step => step.IsPrint && step.Number > failed.Number && step.HadReturnedBy(cut));
            yield return $"The {failed.Name} of {failed.Path} at step {failed.Number} failed with \"{Errno.Describe(failed.Call.Error)}\""
                + (printedLater ? ", and the workload went on to print." : ".");
        }

        string last = Encoding.UTF8.GetString(printed.AsSpan(Math.Max(0, printed.Length - ShownLineBytes))).TrimEnd('\n').Split('\n')[^1];
        yield return $"The power went {MomentOf(cut, history)}. {(printed is [] ? "Nothing had been printed." : $"The last line printed was \"{last}\".")}";
        yield return $"The check {finding.Result.Predicate}.";
    }

    private static string MomentOf(Cut cut, History history)
    {
        IEnumerable<Step> steps = history.Calls.Steps.Where(step => step.Kind is not (CallKind.Mount or CallKind.Commit));
        if (cut.Position > history.Exit)
        {
            return "after the workload had ended";
        }
        if (cut.Position > history.Calls.KnownUntil)
        {
            return history.Record[cut.Position].Kind == EntryKind.Flush ? $"before flush #{cut.Position} completed" : "just before a print";
        }
        if (steps.FirstOrDefault(step => step.WasRunningAt(cut)) is { } running)
        {
            return $"during step {running.Number}, the {running.Name}{(running.Path is "" ? "" : $" of {running.Path}")}";
        }
        return steps.LastOrDefault(step => step.HadReturnedBy(cut)) is { } last ? $"after step {last.Number}" : "before the first step";
    }
}
