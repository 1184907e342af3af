using System.Net;
using System.Text;
using MiniVmm.PowerCuts.Model;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts.Reports;

/// <summary>The results for a person to read: one file with no script, in which all that came from a guest is text.</summary>
internal sealed class TimelinePage(Results results, TextWriter page)
{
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
        pre, code, td:nth-child(3) { font: 13px/1.65 ui-monospace, monospace; white-space: pre-wrap; overflow-wrap: anywhere; }
        pre { background: #8882; padding: .6rem; margin: 0; max-height: 20rem; overflow-y: auto; }
        p { margin: .4rem 0; white-space: pre-wrap; overflow-wrap: anywhere; }
        h3 { margin: 1.2rem 0 .4rem; }
        details { margin: 1rem 0; }
        summary { cursor: pointer; font-weight: 600; }
        table { border-collapse: collapse; width: 100%; }
        th, td { text-align: left; padding: .1rem .6rem; vertical-align: top; }
        td:first-child { font-variant-numeric: tabular-nums; }
        .file { border-left: 4px solid #c22; background: #e331; padding: .4rem .8rem; font-size: 16px; }
        .flush td { border-bottom: 2px solid #28c; }
        .printed { background: #2a53; }
        .kept { background: #db23; }
        .lost { background: #e334; font-weight: 600; }
        .cut td { background: #c22; color: #fff; font-weight: 700; text-align: center; }
        .gap td { text-align: center; }
        .later, .gap { opacity: .55; }
        </style>
        <h1>Power cuts</h1>
        """;

    public static void Write(Results results, Stream destination)
    {
        using var page = new StreamWriter(destination, leaveOpen: true);
        new TimelinePage(results, page).Write();
    }

    private static string Text(string text) => WebUtility.HtmlEncode(PrintableText.Of(text));

    private static string Quoted(string word) =>
        word is not "" && word.All(letter => char.IsAsciiLetterOrDigit(letter) || "-_./=:,+".Contains(letter))
            ? word
            : $"'{word.Replace("'", @"'\''", StringComparison.Ordinal)}'";

    private void Write()
    {
        page.WriteLine(Head);
        WriteParagraphs(results.Outcomes.Select(results.Headline));
        foreach (Story story in results.Findings)
        {
            Write(story);
        }

        if (!results.Findings.Any())
        {
            WriteCommands();
        }
        foreach (Outcome outcome in results.Outcomes.Where(outcome => outcome is { Findings.Count: 0, Timeline: not null }))
        {
            page.WriteLine($"<h2>The record{(outcome.FileSystem is null ? "" : $" on {outcome.FileSystem}")}</h2>");
            Write(outcome.Timeline!, diskLines: [], fateHeading: "");
        }
    }

    private void Write(Story story)
    {
        page.WriteLine($"<h2>{story.Title}</h2>");
        foreach (FileLoss file in story.Files)
        {
            page.WriteLine($"<p class=file>{Text(file.Description)}</p>");
        }
        WriteParagraphs(story.Circumstances);
        if (story.Finding.Result.Output.Length > 0)
        {
            page.WriteLine($"<pre>{Text(Encoding.UTF8.GetString(story.Finding.Result.Output))}</pre>");
        }
        page.WriteLine($"<p>A shell on that state: <code>{Text(Path.Join(results.Folder!.PathOf(story.Number), ResultFolder.ShellName))}</code></p>");
        if (story.Number == 1)
        {
            WriteCommands();
        }
        Write(story.Timeline, story.DiskLines, "At the cut");
    }

    private void WriteCommands()
    {
        PowerCutOptions options = results.Options;
        if (options.Setup is { } setup)
        {
            page.WriteLine($"<h3>The set-up</h3>\n<pre>{Text(setup)}</pre>");
        }
        page.WriteLine($"<h3>The workload</h3>\n<pre>{Text(string.Join(' ', options.Workload.Arguments.Select(Quoted)))}</pre>");
        page.WriteLine($"<h3>The check</h3>\n<pre>{Text(options.Check)}</pre>");
    }

    private void Write(Timeline timeline, IEnumerable<string> diskLines, string fateHeading)
    {
        page.WriteLine("<h3>What the workload did</h3>");
        WriteTable($"<th>Step<th>Call<th>What<th>{fateHeading}", timeline.Steps);
        page.WriteLine("<details>\n<summary>The disk's requests and sectors, in the order of completion</summary>");
        WriteParagraphs(diskLines);
        WriteTable($"<th>#<th>Request<th>What<th>{fateHeading}", timeline.Requests);
        page.WriteLine("</details>");
    }

    private void WriteParagraphs(IEnumerable<string> lines)
    {
        foreach (string line in lines)
        {
            page.WriteLine($"<p>{Text(line)}</p>");
        }
    }

    private void WriteTable(string headings, IEnumerable<Row> rows)
    {
        page.WriteLine($"<table>\n<tr>{headings}</tr>");
        foreach (Row row in rows)
        {
            string cells = row.What is null
                ? $"<td colspan=4>{Text(row.Event)}"
                : $"<td>{row.Number}<td>{Text(row.Event)}<td>{Text(row.What)}<td>{Text(row.Fate)}";
            page.WriteLine($"<tr class={row.Style}>{cells}</tr>");
        }
        page.WriteLine("</table>");
    }
}
