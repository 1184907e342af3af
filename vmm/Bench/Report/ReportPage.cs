using System.Text;
using MiniVmm.Bench.Drawing;
using MiniVmm.Bench.Results;
using MiniVmm.Text;
using static System.Net.WebUtility;

namespace MiniVmm.Bench.Report;

/// <summary>One HTML file that needs no network. Every text from outside is encoded where it is put in.</summary>
internal sealed class ReportPage(IReadOnlyList<ModeRun> runs, HostDescription host, string command, string disk)
{
    private const string LabNotice = """
        <p class="notice">This ran in the lab, where QEMU emulates a host that has KVM. The counts of exits, kicks and interrupts are real.
        The times are emulated, and their ratios do not predict those of real hardware.</p>
        """;

    /// <summary>With one for the rest, as many as a reader can tell apart by colour.</summary>
    private const int ChartedReasons = 6;

    private string[] Modes => [.. runs.Select(run => run.Name)];

    public string Render() => $"""
        <!DOCTYPE html>
        <html lang="en">
        <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>MiniVmm: what one disk read costs</title>
        <link rel="icon" href="data:,">
        <style>{Resource("report.css")}</style>
        </head>
        <body>
        <h1>What one disk read costs</h1>
        <p>A Linux guest ran one workload ({HtmlEncode(ModeRun.Workload.Name)}, direct, by fio) once in each I/O mode. Its disk was <code id="disk">{HtmlEncode(disk)}</code>.
        With <b>interrupt</b>, each side rings the other. With <b>host-poll</b>, the host watches the ring. With <b>exitless</b>, the guest watches too.</p>
        {(runs[0].Emulated ? LabNotice : "")}
        <div id="summary" class="scrolls">{ModeRun.Compare(runs).ToHtml()}</div>
        {Exits()}
        {Section("Latency", LatencyChart(), "<p>Each curve gives the share of requests that ended within a time. Further left is faster, and steeper is steadier.</p>")}
        {Section("CPU cost", CpuChart(), "<p>The time of every thread of the VMM, with the pollers' spinning counted. A busy poller takes a whole core, which pays only while enough requests share that cost. An idle one sleeps.</p>")}
        {TimelineSection.Of(runs)}
        <footer>Made by <code id="command">{HtmlEncode(command)}</code> on {HtmlEncode(host.Summary())}</footer>
        <script>{Resource("report.js")}</script>
        </body>
        </html>

        """;

    private static string Resource(string name)
    {
        using var reader = new StreamReader(typeof(ReportPage).Assembly.GetManifestResourceStream(name)!);
        return reader.ReadToEnd();
    }

    // As images, charts keep their ids to themselves, scale with the page, and can be saved from the browser.
    private static string Image(string svg, string description) =>
        $"""<img alt="{HtmlEncode(description)}" src="data:image/svg+xml;base64,{Convert.ToBase64String(Encoding.UTF8.GetBytes(svg))}">""";

    private static string Section(string heading, string svg, string text) =>
        $"""<h2>{heading}</h2><section class="pair"><figure>{Image(svg, $"Chart: {heading}")}</figure><div>{text}</div></section>""";

    private Caption Titled(string title) => new(title, host.Place(runs[0].Emulated));

    private string Exits()
    {
        BarSet[] SetsBy(Func<string, string> label) =>
        [
            .. runs.SelectMany(run => run.ExitsByReason.Keys).Select(label).Distinct()
                .Select(name => new BarSet(name, [.. runs.Select(run => run.ExitsByReason.Where(exit => label(exit.Key) == name).Sum(exit => exit.Value))]))
                .OrderByDescending(set => set.Values.Max()),
        ];

        BarSet[] plain = SetsBy(name => name.Split(" (")[0]);
        BarSet[] charted = [.. plain.Take(ChartedReasons), new("all the others", [.. runs.Select((_, mode) => plain.Skip(ChartedReasons).Sum(set => set.Values[mode]))])];
        var table = new Table(["", .. Modes], [.. SetsBy(name => name).Select(set => (string[])[set.Name, .. set.Values.Select(value => Figure.Format(value))])]);
        string[] totals = [.. runs.Select(run => $"{run.Name}: {Figure.Format(run.ExitsByReason.Values.Sum())}")];
        string source = runs[0].WhyNoExitReasons is { } why
            ? $"""<p class="notice">These are only KVM's rough counters. {HtmlEncode(why)}</p>"""
            : "<p>KVM's tracepoints name each one. They take time, so they were on for a run of their own, and off for the figures above.</p>";
        return Section("Exits by cause", Charts.StackedBars(Titled("VM exits for each 4 KiB read"), "exits a request", totals, charted), $"""
            <p>An exit stops the guest and runs the host. Some come with each request, and others, such as timer ticks, with time.</p>{source}
            """) + $"""<div id="reasons" class="scrolls">{table.ToHtml()}</div>""";
    }

    private string LatencyChart() => Charts.Curves(Titled("Latency of a read"), "microseconds", "% of requests",
        [.. runs.Select(run => new Curve(run.Name, [.. run.Window.Fio.LatencyUs.Select(point => (point.Value, point.Key))]))]);

    private string CpuChart() =>
        Charts.Bars(Titled("Host CPU time for each read"), "microseconds", Modes, [new BarSet("CPU", [.. runs.Select(run => run.Window.CpuUsPerRequest)])]);
}
