using System.Net;

namespace MiniVmm.Text;

/// <summary>One table in three forms. The first <paramref name="LabelColumns"/> columns hold words, the rest figures.</summary>
internal sealed record Table(IReadOnlyList<string> Headings, IReadOnlyList<IReadOnlyList<string>> Rows, int LabelColumns = 1)
{
    public string ToText()
    {
        IReadOnlyList<string>[] lines = [Headings, .. Rows];
        int[] widths = [.. Headings.Select((_, column) => lines.Max(line => line[column].Length))];
        string Pad(string cell, int column) => column < LabelColumns ? cell.PadRight(widths[column]) : cell.PadLeft(widths[column]);
        return string.Concat(lines.Select(line => string.Join("  ", line.Select(Pad)).TrimEnd() + "\n"));
    }

    public string ToMarkdown()
    {
        IReadOnlyList<string> rule = [.. Headings.Select((_, column) => column < LabelColumns ? "---" : "---:")];
        IReadOnlyList<string>[] lines = [Headings, rule, .. Rows];
        return string.Concat(lines.Select(line => $"| {string.Join(" | ", line)} |\n"));
    }

    public string ToHtml()
    {
        static string Line(string tag, IEnumerable<string> cells) =>
            $"<tr>{string.Concat(cells.Select(cell => $"<{tag}>{WebUtility.HtmlEncode(cell)}</{tag}>"))}</tr>\n";
        return $"<table>\n{Line("th", Headings)}{string.Concat(Rows.Select(row => Line("td", row)))}</table>";
    }
}
