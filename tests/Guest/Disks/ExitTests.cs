using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Disks;

public sealed class ExitTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Fact]
    public void Sustained_reads_cost_next_to_no_exits_when_exitless_and_several_each_with_interrupts()
    {
        // Others' load on the host can only add ticks and wake-ups, so a disturbed run is made again.
        var exitless = PerRead("exitless", reads: 100_000);
        for (int retries = 7; retries > 0 && exitless is not { Exits: <= 0.1, Kicks: <= 0.001, Interrupts: <= 0.001 }; retries--)
        {
            exitless = PerRead("exitless", reads: 100_000);
        }

        var interrupt = PerRead("interrupt", reads: 2_000);

        Assert.InRange(exitless.Exits, 0, 0.1);
        Assert.InRange(exitless.Kicks, 0, 0.001);
        Assert.InRange(exitless.Interrupts, 0, 0.001);
        Assert.InRange(interrupt.Exits, 3, 20);
        Assert.InRange(interrupt.Kicks, 0.5, 1.01);
        Assert.InRange(interrupt.Interrupts, 0.9, 1.01);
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
        Assert.Equal((long)stats["kicks"]!, events.Count(entry => (string?)entry["name"] == "kick"));
        Assert.Equal((long)stats["interrupts"]!, events.Count(entry => (string?)entry["name"] == "interrupt"));
        Assert.Equal(0, (long)trace["otherData"]!["droppedEvents"]!);
    }

    public void Dispose() => _scratch.Dispose();

    private (double Exits, double Kicks, double Interrupts) PerRead(string mode, int reads)
    {
        KvmHost.Run(
            "--io", mode, "--disk", "null=4G", "--stats", _scratch["stats.json"],
            "--", "dd", "if=/dev/vda", "of=/dev/null", "bs=4k", "iflag=direct", $"count={reads}").Expect();

        JsonNode stats = _scratch.Json("stats.json"), command = stats["command"]!;
        Assert.Equal(mode, (string?)stats["disks"]![0]!["mode"]);
        Assert.Equal(reads, (long)command["requests"]!);
        return ((double)command["exits"]!["total"]! / reads, (double)command["kicks"]! / reads, (double)command["interrupts"]! / reads);
    }
}
