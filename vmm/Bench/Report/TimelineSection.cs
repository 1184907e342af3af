using static System.FormattableString;
using static System.Net.WebUtility;

namespace MiniVmm.Bench.Report;

/// <summary>One request in each mode, on one scale. Each step has a row of its own, so steps that are close in time stay readable.</summary>
internal static class TimelineSection
{
    private const int Ticks = 4;

    public static string Of(IReadOnlyList<ModeRun> runs) => Invariant($"""
        <h2>One request, step by step</h2>
        <p>Each is the request of median length in that guest's trace, up to the start of the next. Orange bars are exits, in which the guest
        stands still. Green dots are the guest's steps and blue ones the host's; the stock driver records none. Tracing makes each exit a little longer.</p>
        <div id="timelines" style="--common: {ScaleFor(runs.Max(LengthOf))}">
        <div id="overview">{string.Concat(runs.Select(Overview))}{Axis("common", ScaleFor(runs.Max(LengthOf)))}</div>
        <p><label><input type="checkbox" id="stretch"> Stretch each request below to the full width</label></p>
        {string.Concat(runs.Select(run => Steps(run, ScaleFor(runs.Max(LengthOf)))))}
        </div>
        """);

    private static double LengthOf(ModeRun run) => run.Timeline[^1].Microseconds;

    /// <summary>The least length that holds a request and has round ticks.</summary>
    private static double ScaleFor(double length)
    {
        double decade = Math.Pow(10, Math.Floor(Math.Log10(Math.Max(length, 0.01) / Ticks)));
        return Ticks * decade * ((double[])[1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]).First(step => Ticks * decade * step >= length);
    }

    private static string Axis(string kind, double scale) =>
        $"""<div class="row axis {kind}"><span>microseconds</span><span class="ticks">{string.Concat(Enumerable.Range(0, Ticks + 1).Select(tick => Invariant($"<i>{scale * tick / Ticks:#,0.###}</i>")))}</span></div>""";

    private static string Mark(string kind, double start, double length, string title) =>
        Invariant($"""<i class="mark {kind}" style="--at: {start:F3}; --for: {length:F3}" title="{HtmlEncode(title)}"></i>""");

    private static string Mark(ModeRun run, Step step) =>
        Mark(RequestTimeline.Explain(step).Actor, step.Microseconds, Math.Min(step.ExitMicroseconds ?? 0, LengthOf(run) - step.Microseconds), step.Name);

    private static string Overview(ModeRun run)
    {
        Step[] exits = [.. run.Timeline.Where(step => step.ExitMicroseconds is not null)];
        string count = run.WhyNoExitReasons is null ? $", {exits.Length} {(exits.Length == 1 ? "exit" : "exits")}" : "";
        return Invariant($"""
            <div class="row"><span><b>{HtmlEncode(run.Name)}</b> {LengthOf(run):#,0.#} µs{count}</span>
            <span class="track">{Mark("whole", 0, LengthOf(run), run.Name)}{string.Concat(exits.Select(exit => Mark(run, exit)))}</span></div>
            """);
    }

    private static string Steps(ModeRun run, double commonScale)
    {
        IEnumerable<string> rows = run.Timeline.Select(step => Invariant($"""
            <li class="row" tabindex="0"><span><time>{step.Microseconds:F1}</time> <b>{HtmlEncode(step.Name)}</b></span><span class="track">{Mark(run, step)}</span>
            <p>{HtmlEncode(RequestTimeline.Explain(step).Sentence)}</p></li>
            """));
        return Invariant($"""
            <section class="timeline" id="{HtmlEncode(run.Mode)}" style="--own: {ScaleFor(LengthOf(run))}">
            <header><h3>{HtmlEncode(run.Name)}</h3><nav><button class="previous">Previous</button> <button class="next">Next step</button></nav></header>
            <ol aria-live="polite">{string.Concat(rows)}</ol>
            {Axis("common", commonScale)}{Axis("own", ScaleFor(LengthOf(run)))}
            </section>
            """);
    }
}
