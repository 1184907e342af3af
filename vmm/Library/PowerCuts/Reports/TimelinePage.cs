using System.Net;
using System.Text;
using MiniVmm.Devices.Recording;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>The results for a person to read: one file with no script, in which all that came from a guest is text.</summary>
internal sealed class TimelinePage(Results results, TextWriter page)
{
    private const int RowsBeforeCut = 60, RowsAfterCut = 12, RowsAroundLoss = 4, MaxShownLosses = 100, MaxPrintedBytes = 2000;

    private const string Head = """
        <!DOCTYPE html>
        <html lang="en">
        <meta charset="utf-8">
        <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
        <meta name="viewport" content="width=device-width">
        <title>Power cuts</title>
        <style>
        :root { color-scheme: light dark; }
        body { font: 15px/1.45 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
        pre, code { font: 13px ui-monospace, monospace; white-space: pre-wrap; overflow-wrap: anywhere; }
        pre { margin: 0; }
        body > pre { background: #8882; padding: .6rem; }
        p { margin: .4rem 0; white-space: pre-wrap; }
        table { border-collapse: collapse; width: 100%; }
        th, td { text-align: left; padding: .1rem .6rem; vertical-align: top; }
        td:first-child { font-variant-numeric: tabular-nums; opacity: .7; }
        .flush td { border-bottom: 2px solid #28c; }
        .printed { background: #2a52; }
        .kept { background: #db22; }
        .lost { background: #e334; font-weight: 600; }
        .cut td { background: #c22; color: #fff; font-weight: 700; opacity: 1; text-align: center; }
        .later, .gap { opacity: .45; }
        </style>
        <h1>Power cuts</h1>
        """;

    private readonly History _history = results.History;

    public static void Write(Results results, Stream destination)
    {
        using var page = new StreamWriter(destination, leaveOpen: true);
        new TimelinePage(results, page).Write();
    }

    private static string Text(string text) => WebUtility.HtmlEncode(PrintableText.Of(text));

    private static IEnumerable<int> Between(int first, int end) => Enumerable.Range(first, Math.Max(0, end - first));

    private void Write()
    {
        page.WriteLine($"{Head}\n<p>{Text(results.Headline)}</p>\n<h2>The check</h2>\n<pre>{Text(results.Options.Check)}</pre>");
        foreach ((int index, Finding finding) in results.Findings.Index())
        {
            page.WriteLine($"<h2>Finding {index + 1}</h2>");
            foreach (string line in results.Describe(finding))
            {
                page.WriteLine($"<p>{Text(line)}</p>");
            }
            if (finding.Result.Output.Length > 0)
            {
                page.WriteLine($"<pre>{Text(Encoding.UTF8.GetString(finding.Result.Output))}</pre>");
            }
            page.WriteLine($"<p>A shell on that state: <code>{Text(Path.Join(results.Folder!.PathOf(index + 1), ResultFolder.ShellName))}</code></p>");
            WriteTimeline(finding.State, showsCut: true);
        }
        if (results.Findings.Count == 0)
        {
            WriteTimeline(new CutState(Cut.Settled(_history.Record.Count), []), showsCut: false);
        }
    }

    private void WriteTimeline(CutState state, bool showsCut)
    {
        Cut cut = state.Cut;
        SortedSet<int> rows = [.. Between(cut.Position - RowsBeforeCut, cut.Position + RowsAfterCut)];
        rows.UnionWith(state.EachLoss(_history.Record).Take(MaxShownLosses).SelectMany(loss => Between(loss.First - RowsAroundLoss, loss.First + RowsAroundLoss + 1)));
        rows.RemoveWhere(index => index < _history.Start || index >= _history.Record.Count);

        page.WriteLine("<h3>Timeline, in the order of completion</h3>\n<table>\n<tr><th>#<th>Event<th>What<th>At the cut");
        int next = _history.Start;
        foreach (int index in rows.Append(_history.Record.Count))
        {
            if (index > next)
            {
                page.WriteLine($"<tr class=gap><td><td colspan=3>{index - next:N0} more");
            }
            if (index == cut.Position && showsCut)
            {
                page.WriteLine("<tr class=cut><td colspan=4>The power is cut");
            }
            if (index < _history.Record.Count)
            {
                WriteRow(state, index);
            }
            next = index + 1;
        }
        page.WriteLine("</table>");
    }

    private void WriteRow(CutState state, int index)
    {
        (Entry entry, Cut cut) = (_history.Record[index], state.Cut);
        bool isLater = index >= cut.Position && !cut.Includes(entry);
        Loss[] losses = [.. state.Losses.Where(loss => loss.First <= index && index <= loss.Last)];
        (string style, string fate) = entry switch
        {
            _ when isLater => ("later", index == cut.Position && entry.Kind == EntryKind.Flush ? "not completed" : "not yet"),
            { Kind: EntryKind.Mark } => ("printed", "given to the check"),
            { Kind: EntryKind.Flush } => ("flush", "completed"),
            { Kind: EntryKind.Failed } => ("later", "changed nothing"),
            _ when index < cut.Durable => ("durable", "durable"),
            _ when losses is [] => ("kept", "at risk, and kept"),
            _ when losses[0].IsTorn => ("lost", $"torn: lost {string.Join(", ", losses.Select(results.Reach).Select(lost => Results.Sectors(lost.First, lost.Count)))}"),
            _ => ("lost", "lost"),
        };
        if (entry.Kind != EntryKind.Mark)
        {
            page.WriteLine($"<tr class={style}><td>{index}<td>{Results.Name(entry.Kind)}<td>{(entry.Sectors > 0 ? Results.Sectors(entry.Sector, entry.Sectors) : "")}<td>{fate}");
        }
        else if (_history.Printed.At(index, MaxPrintedBytes) is { Length: > 0 } printed)
        {
            page.WriteLine($"<tr class={style}><td>{index}<td>printed<td><pre>{Text(Encoding.UTF8.GetString(printed).TrimEnd('\n'))}</pre><td>{fate}");
        }
    }
}
