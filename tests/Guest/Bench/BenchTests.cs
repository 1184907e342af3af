using System.Text.Json.Nodes;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Bench;

public sealed class BenchTests : IDisposable
{
    private readonly Scratch _scratch = new();

    [Fact]
    [Trait("Duration", "Long")]
    public void The_headline_suite_measures_every_peer_and_leaves_only_its_results()
    {
        Outcome bench = ThisHost.Shell("minivmm bench --rounds 1 --duration 200ms --output results", _scratch).Expect();

        JsonNode results = _scratch.Json("results/results.json");
        JsonNode?[] samples = [.. results["experiments"]!.AsArray().SelectMany(experiment => experiment!["samples"]!.AsArray())];
        double Exits(string contender) => (double)samples.First(sample => (string?)sample!["contender"] == contender)!["values"]!["exits_per_request"]!;

        Assert.All(samples, sample => Assert.All(["iops", "p50_us", "p99_us", "p999_us"], metric => Assert.True((double)sample!["values"]![metric]! > 0)));

        // A boot's exits, if counted, would add hundreds to each of these few requests.
        Assert.InRange(Exits("QEMU, polling iothread"), 3, 100);
        Assert.True(Exits("QEMU, iothread + poll queue") < Exits("QEMU, polling iothread"));
        Assert.InRange(Exits("MiniVmm, exitless"), 0, Exits("QEMU, polling iothread") / 5);
        Assert.Equal(17, results["ratios"]!.AsArray().Count);
        Assert.Contains("MiniVmm over its best peer", bench.Output);
        Assert.Equal(
            ["guest-backing.svg", "guest.svg", "native-cached.svg", "native-direct.svg", "native-null.svg", "results.json", "results.md"],
            Directory.GetFileSystemEntries(_scratch["results"]).Select(Path.GetFileName).Order(StringComparer.Ordinal));
    }

    [Fact]
    [Trait("Duration", "Long")]
    public void Every_suite_runs_and_every_target_is_judged()
    {
        ThisHost.Shell("minivmm bench all --rounds 1 --duration 200ms --output results", _scratch, timeout: TimeSpan.FromMinutes(60)).Expect();
        Assert.Equal(100, _scratch.Json("results/results.json")["ratios"]!.AsArray().Count);
    }

    [Theory]
    [InlineData("bench nativ", "'nativ' is not a suite")]
    [InlineData("bench --rounds 0", "--rounds")]
    [InlineData("bench --duration 1ms", "too short")]
    [InlineData("bench --lab sometimes", "--lab")]
    [InlineData("bench --kernel absent", "absent")]
    [InlineData("bench --output disk.img", "disk.img")]
    [InlineData("report --disk absent.img", "absent.img")]
    [InlineData("report --output absent/report.html", "--output")]
    [InlineData("report --disk disk.img --output disk.img", "would overwrite")]
    public void Bad_input_is_refused_before_anything_is_written(string arguments, string cause)
    {
        string disk = _scratch.Write("disk.img", new byte[1 << 20]);

        Outcome refusal = ThisHost.Shell($"minivmm {arguments}", _scratch).Expect(125);

        Assert.Contains(cause, Assert.Single(refusal.Error.TrimEnd().Split('\n')));
        Assert.Equal([disk], Directory.GetFileSystemEntries(_scratch.Path));
        Assert.Equal(1 << 20, new FileInfo(disk).Length);
    }

    public void Dispose() => _scratch.Dispose();
}
