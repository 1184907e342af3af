using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

public sealed class ExitTests : IDisposable
{
    private readonly Scratch _scratch = new();

    // Others' load makes a poller give up its core, and stretches the run over more timer ticks. So both sides are told
    // never to give up, and the exits that come with time are left out: what remains is what requests cause.
    // One guest boots, since that meets hundreds of names before the command does.
    [Theory]
    [InlineData("exitless", 20_000, 0, 0.01)]
    [InlineData("host-poll", 2_000, 1.5, 20)]
    [InlineData("interrupt", 2_000, 2.5, 20)]
    public void Nearly_every_exit_has_a_name_and_only_exitless_reads_cause_none(string mode, int reads, double least, double most)
    {
        KvmHost.Run(
            "--boot", mode == "interrupt" ? "cold" : "auto", "--io", mode, "--tune", "yield=off,hybrid=off", "--disk", "null=4G", "--exit-reasons", "--stats", _scratch["stats.json"],
            "--", "dd", "if=/dev/vda", "of=/dev/null", "bs=4k", "iflag=direct", $"count={reads}").Expect();

        JsonNode stats = _scratch.Json("stats.json"), command = stats["command"]!;
        var reasons = command["exit_reasons"]!.AsObject().ToDictionary(exit => exit.Key, exit => (long)exit.Value!);
        long total = (long)command["exits"]!["total"]!;
        Assert.Equal((mode, reads), ((string?)stats["disks"]![0]!["mode"], (int)command["requests"]!));
        Assert.InRange(reasons["unknown"], 0, total / 20);
        Assert.InRange(reasons.Values.Sum(), total, total + 10);

        string[] notFromRequests = ["its timer", "timer ran out", "the host took an interrupt", "ended an interrupt", "ready for an interrupt", "not mapped yet"];
        Assert.InRange((double)reasons.Where(exit => !notFromRequests.Any(exit.Key.Contains)).Sum(exit => exit.Value) / reads, least, most);
        Assert.InRange((double)command["kicks"]! / reads, mode == "interrupt" ? 0.5 : 0, mode == "interrupt" ? 1.01 : 0.001);
        Assert.InRange((double)command["interrupts"]! / reads, mode == "exitless" ? 0 : 0.9, mode == "exitless" ? 0.001 : 1.01);
    }

    [Fact]
    public void A_host_that_forbids_tracing_names_the_permission()
    {
        Outcome outcome = KvmHost.Shell("setpriv --inh-caps=-all --bounding-set=-all minivmm run --lab never --exit-reasons -- true").Expect(125);

        Assert.Contains("CAP_PERFMON", outcome.Error);
    }

    [Fact]
    public void Shares_the_network_exits_and_sleep_are_on_the_traces_clock()
    {
        // Without the sleep, the guest may never be idle.
        ThisHost.Shell("minivmm run --share . --net --exit-reasons --trace trace.json -- sh -c \"echo > $PWD/made; sleep 1; ping -c 1 10.0.2.2\"", _scratch).Expect();

        var bars = _scratch.Json("trace.json")["traceEvents"]!.AsArray().Where(entry => (string?)entry!["ph"] == "X").ToLookup(bar => (string)bar!["name"]!, bar => (double)bar!["ts"]!);
        double created = bars["create"].Single();
        double pinged = bars["send"].Max();
        Assert.All(["asleep", "the guest had nothing to do (HLT)"], name => Assert.Contains(bars[name], time => time > created && time < pinged));
        Assert.InRange(pinged, created, bars["receive"].Max());
    }

    [Fact]
    public void A_trace_of_300_reads_holds_each_with_its_stages_in_order_and_agrees_with_the_stats()
    {
        KvmHost.Run(
            "--disk", "ram=8M", "--trace", _scratch["trace.json"], "--stats", _scratch["stats.json"],
            "--", "dd", "if=/dev/vda", "of=/dev/null", "bs=4k", "iflag=direct", "skip=1000", "count=300").Expect();

        JsonNode stats = _scratch.Json("stats.json"), trace = _scratch.Json("trace.json");
        var events = trace["traceEvents"]!.AsArray().Select(entry => entry!).ToList();
        var requests = events.Where(entry => entry["args"]!["request"] is not null).GroupBy(entry => (long)entry["args"]!["request"]!).ToList();
        Assert.Equal(
            Enumerable.Range(1000, 300).Select(block => block * 8L),
            requests.Select(stages => (long)stages.First()["args"]!["sector"]!).Where(sector => sector is >= 8000 and < 10400));
        Assert.All(requests, stages => Assert.Equal(
            ["queued", "seen", "submitted", "done", "published", "ended"],
            stages.OrderBy(stage => (double)stage["ts"]!).Select(stage => (string?)stage["name"])));
        Assert.Equal((long)stats["requests"]!, requests.Count);
        var bars = events.Where(entry => (string?)entry["ph"] == "X").ToLookup(bar => (string?)bar["cat"]);
        Assert.Equal(300, bars["request"].Count(bar => (string?)bar["name"] == "read" && (long)bar["args"]!["sector"]! is >= 8000 and < 10400));
        Assert.Equal(5 * requests.Count, bars["stage"].Count());
        Assert.Equal((long)stats["kicks"]!, events.Count(entry => (string?)entry["name"] == "kick"));
        Assert.Equal((long)stats["interrupts"]!, events.Count(entry => (string?)entry["name"] == "interrupt"));
        Assert.Equal(0, (long)trace["otherData"]!["droppedEvents"]!);
    }

    public void Dispose() => _scratch.Dispose();
}
