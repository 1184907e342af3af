using System.Text.Json.Nodes;
using System.Xml.Linq;
using MiniVmm.Bench;
using MiniVmm.Bench.Guests;
using MiniVmm.Bench.Jobs;
using MiniVmm.Bench.Results;
using MiniVmm.Bench.Runs;
using MiniVmm.Text;

namespace MiniVmm.UnitTests.Bench;

public sealed class ResultsTests
{
    private static readonly ExperimentResult Race = new("race", "A <race>", Emulated: true,
    [
        .. Rounds("ours", iops: [900, 100, 600], cpu: 2),
        .. Rounds("peer, slow", iops: [100, 100, 100], cpu: 4),
        .. Rounds("peer, fast", iops: [200, 300, 9000], cpu: 8),
    ]);

    [Theory]
    [InlineData(new double[] { 7 }, 7, 7, 7)]
    [InlineData(new double[] { 9, 1, 2 }, 2, 1, 9)]
    [InlineData(new double[] { 4, 100, 1, 2 }, 3, 1, 100)]
    public void Rounds_give_a_median_and_a_range(double[] rounds, double median, double lowest, double highest) =>
        Assert.Equal(new Spread(median, lowest, highest), Spread.Of(rounds));

    [Theory]
    [InlineData(0.46, true)]
    [InlineData(0.47, false)]
    public void Speed_is_judged_against_the_fastest_peer(double bound, bool met)
    {
        Ratio ratio = new Target("race", "reads", Metric.Iops, "peer", bound).Judge([Race])!;

        // The rounds give 4.5, 1/3 and 1/15, whose product is 0.1.
        Assert.Equal(("peer, fast", met, true), (ratio.Peer, ratio.Met, ratio.Tie));
        Assert.Equal(Math.Cbrt(0.1), ratio.Value, precision: 9);
    }

    [Fact]
    public void A_slow_spell_that_falls_on_both_sides_of_a_round_does_not_widen_the_interval()
    {
        PairedRatio ratio = PairedRatio.Of([1200, 120, 600], [1000, 100, 500])!;
        Assert.All([ratio.Value, ratio.Low!.Value, ratio.High!.Value], value => Assert.Equal(1.2, value, precision: 9));
        Assert.Equal(new PairedRatio(1, null, null), PairedRatio.Of([3], [3]));
    }

    [Theory]
    [InlineData(2)]
    [InlineData(5)]
    [InlineData(15)]
    public void The_interval_holds_the_true_ratio_19_times_in_20(int rounds)
    {
        var random = new Random(rounds);
        double[] Noisy(double mean) => [.. Enumerable.Range(0, rounds).Select(_ => mean * Math.Exp(Enumerable.Range(0, 12).Sum(_ => random.NextDouble() - 0.5) / 4))];

        int held = Enumerable.Range(0, 10_000).Count(_ => PairedRatio.Of(Noisy(30), Noisy(10)) is { Low: <= 3, High: >= 3 });

        Assert.InRange(held, 9400, 9600);
    }

    [Theory]
    [InlineData(1, true)]
    [InlineData(0.4, false)]
    public void Cost_is_judged_against_the_cheapest_peer(double bound, bool met)
    {
        Ratio ratio = new Target("race", "reads", Metric.Cpu, "peer", bound).Judge([Race])!;
        Assert.Equal(("peer, slow", 0.5, met), (ratio.Peer, Math.Round(ratio.Value, 9), ratio.Met));
    }

    [Theory]
    [InlineData("other", "reads", "peer")]
    [InlineData("race", "writes", "peer")]
    [InlineData("race", "reads", "absent")]
    public void A_target_that_was_not_measured_is_not_judged(string experiment, string workload, string peer) =>
        Assert.Null(new Target(experiment, workload, Metric.Iops, peer, 1).Judge([Race]));

    [Fact]
    public void Every_target_names_a_peer_and_a_workload_that_its_experiment_has() => Assert.All(Suites.Targets, target =>
    {
        Experiment experiment = Assert.Single(Suites.Find("all"), experiment => experiment.Name == target.Experiment);
        Assert.Contains(experiment.Contenders.Skip(1), contender => contender.Name.StartsWith(target.Peer, StringComparison.Ordinal));
        var ownWork = experiment.Contenders[0].GetType().GetFields().Where(field => field.IsLiteral).Select(field => field.GetRawConstantValue() as string);
        var jobs = experiment.Contenders[0] is JobContender ? Job.All.Select(job => job.Name) : [];
        Assert.Contains(target.Workload, experiment.Workloads.Select(workload => workload.Name).Concat(ownWork).Concat(jobs));
    });

    [Fact]
    public void Saved_results_keep_every_sample_and_say_that_lab_times_are_emulated()
    {
        DirectoryInfo folder = Directory.CreateTempSubdirectory();
        string Saved(string name) => File.ReadAllText(Path.Join(folder.FullName, name));
        new BenchResults(new HostDescription("CPU", 2, "6.1", false, [], default), 3, 1, [], [Race]).Save(folder.FullName);

        Assert.Equal(9, JsonNode.Parse(Saved("results.json"))!["experiments"]![0]!["samples"]!.AsArray().Count);
        Assert.Contains("(emulated times)", Saved("results.md"));
        Assert.Contains("| reads | ours | 600 | 100-900 | 2.00 |", Saved("results.md"));
        string chartText = XElement.Parse(Saved("race.svg")).Value;
        Assert.All(["A <race>", "emulated", "peer, fast", "600"], text => Assert.Contains(text, chartText));
        folder.Delete(recursive: true);
    }

    [Fact]
    public void A_table_aligns_figures_and_keeps_markup_as_text()
    {
        var table = new Table(["name", "n"], [["<b>", "100"]]);
        Assert.Equal("name    n\n<b>   100\n", table.ToText());
        Assert.Contains("<td>&lt;b&gt;</td>", table.ToHtml());
    }

    [Fact]
    public void Resident_memory_leaves_out_the_guest_and_nothing_else()
    {
        static string[] Mapping(long size, long resident, long anonymous, string flags = "rd wr") =>
            [$"Size: {size} kB", $"Rss: {resident} kB", $"Anonymous: {anonymous} kB", $"VmFlags: {flags}"];
        string[] smaps = [.. Mapping(4096, 3072, 0), .. Mapping(500 << 10, 90_000, 90_000, "rd dc"), .. Mapping(12 << 10, 9000, 0, "dc nr"), .. Mapping(256L << 20, 1024, 1024)];
        Assert.Equal([(Metric.Resident, 4), (Metric.Anonymous, 1)], ResidentMemory.Of(smaps));
    }

    private static IEnumerable<Sample> Rounds(string contender, double[] iops, double cpu) =>
        iops.Select(value => Sample.Of(contender, "reads", (Metric.Iops, value), (Metric.Cpu, cpu)));
}
