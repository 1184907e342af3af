using System.Text;
using MiniVmm.Bench.Report;
using MiniVmm.Devices.Tracing;

namespace MiniVmm.UnitTests.Bench;

public sealed class RequestTimelineTests
{
    [Fact]
    public void The_request_of_median_length_is_shown_from_its_own_start()
    {
        IReadOnlyList<Step> steps = RequestTimeline.OfTypicalRequest(Trace("""
            kick:0 seen:1 published:2 interrupt:3
            kick:900 seen:901 published:902 interrupt:903 park:904
            wake:1000 kick:1001 seen:1005 published:1010 interrupt:1011 park:1020
            wake:1200 kick:1201 seen:1202 published:1203
            """));

        Assert.Equal("wake:0 kick:1 seen:5 published:10 interrupt:11 park:20 next:200", string.Join(' ', steps.Select(step => $"{step.Name}:{step.Microseconds}")));
    }

    [Fact]
    public void A_request_starts_at_the_exit_of_its_kick_and_keeps_the_exits_that_follow()
    {
        const string Kick = "the guest kicked a device (MMIO write, QueueNotify)";
        string Exit(string name, int time) => $$"""{"ph": "X", "cat": "exit", "name": "{{name}}", "ts": {{time}}, "dur": 2}""";

        IReadOnlyList<Step> steps = RequestTimeline.OfTypicalRequest(Trace("seen:5 published:6 seen:25 published:26", Exit(Kick, 0), Exit("status", 10), Exit(Kick, 20)));

        Assert.Equal([new(Kick, 0, 2), new("seen", 5), new("published", 6), new("status", 10, 2), new("next", 20)], steps);
    }

    [Fact]
    public void A_request_whose_steps_the_clocks_have_mixed_up_is_not_shown()
    {
        IReadOnlyList<Step> steps = RequestTimeline.OfTypicalRequest(Trace("""
            queued:0 seen:1 published:2
            queued:10 ended:11 seen:12 published:13
            queued:30 ended:31 seen:32 published:33 ended:34
            queued:60 seen:61 published:62 ended:63
            queued:100 seen:101 published:102
            """));

        Assert.Equal("queued:0 seen:1 published:2 ended:3 next:40", string.Join(' ', steps.Select(step => $"{step.Name}:{step.Microseconds}")));
    }

    [Fact]
    public void A_trace_with_no_whole_request_is_refused() =>
        Assert.Throws<MiniVmmException>(() => RequestTimeline.OfTypicalRequest(Trace("park:0 wake:1 seen:2")));

    [Fact]
    public void Every_stage_that_a_trace_can_hold_has_a_sentence_of_its_own()
    {
        TraceStage[] neverMarks = [TraceStage.None, TraceStage.GiveWay, TraceStage.TakeBack, TraceStage.Exit];
        TraceStage[] stages = [.. Enum.GetValues<TraceStage>().Except(neverMarks)];
        Assert.Equal(stages.Length, stages.Select(stage => RequestTimeline.Explain(new Step($"{stage}".ToLowerInvariant(), 0)).Sentence).Distinct().Count());
    }

    private static byte[] Trace(string steps, params string[] more)
    {
        IEnumerable<string> events = steps.Split(' ', '\n').Select(step => step.Split(':')).Select(step => $$"""{"ph": "i", "name": "{{step[0]}}", "ts": {{step[1]}}}""");
        return Encoding.UTF8.GetBytes($$"""{"traceEvents": [{"ph": "M", "name": "thread_name"}, {{string.Join(',', events.Concat(more))}}]}""");
    }
}
