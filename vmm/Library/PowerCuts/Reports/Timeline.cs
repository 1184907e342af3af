using System.Text;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>A row of a table on the page. One with no <paramref name="What"/> spans the table.</summary>
internal sealed record Row(string Style, string Event, string Number = "", string? What = null, string Fate = "");

/// <summary>What happened around a cut: as the workload saw it, and as the disk did.</summary>
internal sealed record Timeline(IReadOnlyList<Row> Steps, IReadOnlyList<Row> Requests)
{
    private const int StepsBeforeCut = 30, RequestsBeforeCut = 60, RowsAfterCut = 10, RowsAroundLoss = 3;
    private const int MaxShownLosses = 100, MaxPrintedBytes = 2000;

    private static readonly Row CutRow = new("cut", "The power is cut");

    public static Timeline Of(History history, Finding finding) =>
        new(StepRows(history, finding.State.Cut, finding.Files ?? []), RequestRows(history, finding.State));

    /// <summary>The end of the record, with no cut in it.</summary>
    public static Timeline OfPass(History history)
    {
        var end = new CutState(Cut.Settled(history.Record.Count), []);
        static Row[] Plain(IEnumerable<Row> rows) => [.. rows.Where(row => row != CutRow).Select(row => row with { Fate = "" })];
        return new Timeline(Plain(StepRows(history, end.Cut, [])), Plain(RequestRows(history, end)));
    }

    public static string Name(EntryKind kind) => kind switch
    {
        EntryKind.WriteZeroes => "write-zeroes",
        EntryKind.Failed => "failed request",
        _ => $"{kind}".ToLowerInvariant(),
    };

    public static string Sectors(long first, long count) => count == 1 ? $"sector {first}" : $"sectors {first}-{first + count - 1}";

    private static IEnumerable<int> Between(int first, int end) => Enumerable.Range(first, Math.Max(0, end - first));

    /// <summary>Of the items from <paramref name="first"/> up to <paramref name="end"/>, those near the cut or a loss, with the gaps counted.</summary>
    private static List<Row> Excerpt(int first, int end, int cut, int rowsBefore, IEnumerable<int> losses, Func<int, Row?> rowAt)
    {
        SortedSet<int> shown = [.. Between(cut - rowsBefore, cut + RowsAfterCut)];
        shown.UnionWith(losses.Take(MaxShownLosses).SelectMany(loss => Between(loss - RowsAroundLoss, loss + RowsAroundLoss + 1)));
        shown.RemoveWhere(index => index < first || index >= end);

        List<Row> rows = [];
        int next = first;
        foreach (int index in shown.Append(end))
        {
            if (index > next)
            {
                rows.Add(new Row("gap", $"{index - next:N0} more"));
            }
            if (index == cut)
            {
                rows.Add(CutRow);
            }
            if (index < end && rowAt(index) is { } row)
            {
                rows.Add(row);
            }
            next = index + 1;
        }
        return rows;
    }

    private static List<Row> StepRows(History history, Cut cut, IReadOnlyList<FileLoss> files)
    {
        List<Step> steps = [.. history.Calls.Steps.Where(step => step.Kind != CallKind.Mount)];
        HashSet<Step> lost = [.. files.SelectMany(file => file.Steps)];
        int cutAt = steps.FindLastIndex(step => step.HadReturnedBy(cut)) + 1;
        IEnumerable<int> losses = Between(0, steps.Count).Where(index => lost.Contains(steps[index])).Reverse();
        return Excerpt(0, steps.Count, cutAt, StepsBeforeCut, losses, index => StepRow(history, steps[index], cut, lost.Contains(steps[index])));
    }

    private static Row StepRow(History history, Step step, Cut cut, bool isLost)
    {
        (string style, string fate) = step switch
        {
            _ when step.WasRunningAt(cut) => ("kept", "under way"),
            _ when !step.HadReturnedBy(cut) => ("later", "not yet"),
            { HasFailed: true } => ("lost", $"failed: {Errno.Describe(step.Call.Error)}"),
            { IsPrint: true } => ("printed", "given to the check"),
            _ when isLost => ("lost", "lost"),
            { Kind: CallKind.SyncFile or CallKind.SyncAll or CallKind.SyncedWrite } => ("flush", "returned"),
            _ => ("plain", ""),
        };
        string what = step.Kind switch
        {
            CallKind.None => Text(history.Printed.Read((int)Math.Max(step.Call.Offset, step.End - MaxPrintedBytes), (int)step.End)),
            CallKind.Commit => "Linux commits names and sizes, as its timer could have here",
            CallKind.Rename => $"{step.OldPath} to {step.Path}",
            CallKind.Truncate => $"{step.Path} to {step.Call.Length:N0} bytes",
            CallKind.Write or CallKind.SyncedWrite when !step.HasFailed =>
                $"{step.Path}, {step.Call.Length:N0} bytes at {step.Call.Offset:N0}{(step.Kind == CallKind.SyncedWrite ? ", synchronous" : "")}",
            _ => step.Path,
        };
        return new Row(style, step.Name, step.Kind == CallKind.Commit ? "" : $"{step.Number}", what, fate);
    }

    private static List<Row> RequestRows(History history, CutState state)
    {
        IEnumerable<int> losses = state.EachLoss(history.Record).Select(loss => loss.First);
        return Excerpt(history.Start, history.Record.Count, state.Cut.Position, RequestsBeforeCut, losses, index => RequestRow(history, state, index));
    }

    private static Row? RequestRow(History history, CutState state, int index)
    {
        Entry entry = history.Record[index];
        Cut cut = state.Cut;
        Loss[] losses = [.. state.Losses.Where(loss => loss.First <= index && index <= loss.Last)];
        (string style, string fate) = entry switch
        {
            _ when index >= cut.Position && !cut.Includes(entry) =>
                ("later", index == cut.Position && entry.Kind == EntryKind.Flush ? "not completed" : "not yet"),
            { Kind: EntryKind.Mark } => ("printed", "given to the check"),
            { Kind: EntryKind.Flush } => ("flush", "completed"),
            { Kind: EntryKind.Failed } => ("later", "changed nothing"),
            _ when index < cut.Durable => ("plain", "durable"),
            _ when losses is [] => ("kept", "at risk, and kept"),
            _ when losses[0].IsTorn =>
                ("lost", $"torn: lost {string.Join(", ", losses.Select(history.Reach).Select(lost => Sectors(lost.First, lost.Count)))}"),
            _ => ("lost", "lost"),
        };
        if (entry.Kind != EntryKind.Mark)
        {
            return new Row(style, Name(entry.Kind), $"{index}", entry.Sectors > 0 ? Sectors(entry.Sector, entry.Sectors) : "", fate);
        }
        return history.Printed.At(index, MaxPrintedBytes) is { Length: > 0 } printed ? new Row(style, "print", $"{index}", Text(printed), fate) : null;
    }

    private static string Text(byte[] printed) => Encoding.UTF8.GetString(printed).TrimEnd('\n');
}
