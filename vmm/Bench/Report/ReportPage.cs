using System.Text;
using MiniVmm.Bench.Drawing;
using MiniVmm.Bench.Results;
using MiniVmm.Kvm;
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

    private static readonly (string Name, Func<ExitCounts, long> Count)[] Causes =
    [
        ("MMIO", exits => exits.Mmio),
        ("Halt", exits => exits.Halt),
        ("Host interrupt", exits => exits.HostInterrupt),
        ("Interrupt window", exits => exits.InterruptWindow),
        ("Port I/O", exits => exits.PortIo),
        ("Page fault", exits => exits.PageFault),
        ("Other", exits => exits.Other),
    ];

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
        <p>A Linux guest ran one workload ({HtmlEncode(ModeRun.Workload.Name)}, direct, by fio) on the disk <code id="disk">{HtmlEncode(disk)}</code>, once in each I/O mode.
        With <b>interrupt</b>, each side rings the other. With <b>host-poll</b>, the host watches the ring. With <b>exitless</b>, the guest watches too.</p>
        {(runs[0].Emulated ? LabNotice : "")}
        <div id="summary" class="scrolls">{ModeRun.Compare(runs).ToHtml()}</div>
        {Exits()}
        {Section("Latency", LatencyChart(), "<p>Each curve gives the share of requests that ended within a time. Further left is faster, and steeper is steadier.</p>")}
        {Section("CPU cost", CpuChart(), "<p>The time of every thread of the VMM, with the pollers' spinning counted. A busy poller takes a whole core, which pays only while enough requests share that cost. An idle one sleeps.</p>")}
        <h2>One request, step by step</h2>
        <p>Each timeline is the request of median length in that guest's trace, and has its own time scale. A step is drawn when the host or the polling driver recorded it; the stock driver records none.</p>
        {string.Concat(runs.Select(Timeline))}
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
        BarSet[] sets = [.. Causes.Select(cause => new BarSet(cause.Name, [.. runs.Select(run => run.Window.PerRequest(reading => cause.Count(reading.ExitsByCause!)))]))];
        var table = new Table(["", .. Modes], [.. sets.Select(set => (string[])[set.Name, .. set.Values.Select(value => Figure.Format(value))])]);
        string[] totals = [.. runs.Select(run => $"{run.Name}: {Figure.Format(run.Window.ExitsPerRequest)}")];
        return Section("Exits by cause", Charts.StackedBars(Titled("VM exits for each 4 KiB read"), "exits a request, by KVM's count", totals, sets), $"""
            <p>An exit stops the guest and runs the host. MMIO exits are the driver reading and acknowledging the interrupt's status.
            "Other" is what KVM does not tell apart, mostly kicks and accesses to the interrupt controller. Timer ticks are counted too.</p>
            <div class="scrolls">{table.ToHtml()}</div>
            """);
    }

    private string LatencyChart() => Charts.Curves(Titled("Latency of a read"), "microseconds", "% of requests",
        [.. runs.Select(run => new Curve(run.Name, [.. run.Window.Fio.LatencyUs.Select(point => (point.Value, point.Key))]))]);

    private string CpuChart() =>
        Charts.Bars(Titled("Host CPU time for each read"), "microseconds", Modes, [new BarSet("CPU", [.. runs.Select(run => run.Window.CpuUsPerRequest)])]);

    private string Timeline(ModeRun run)
    {
        TimelineChart chart = Charts.Timeline(Titled($"One read: {run.Name}"), "microseconds", RequestTimeline.Lanes,
            [.. run.Timeline.Select(step => (step.Microseconds, RequestTimeline.Explain(step.Name).Lane))]);
        IEnumerable<string> steps = run.Timeline.Zip(chart.Positions, (step, position) => $"""
            <li data-left="{position.Left * 100:F2}%" data-top="{position.Top * 100:F2}%"><b>{HtmlEncode(step.Name)}</b> <time>{step.Microseconds:F1} µs</time>
            <span>{HtmlEncode(RequestTimeline.Explain(step.Name).Sentence)}</span></li>
            """);
        return $"""
            <section class="pair timeline" id="{HtmlEncode(run.Mode)}">
            <div><figure>{Image(chart.Svg, $"Timeline of one read: {run.Name}")}<span class="marker"></span></figure>
            <nav><button class="previous">Previous</button> <button class="next">Next step</button></nav></div>
            <ol aria-live="polite">{string.Concat(steps)}</ol>
            </section>
            """;
    }
}
