using System.Text;
using System.Text.Json;
using MiniVmm.Bench.Drawing;
using MiniVmm.Devices.Host;
using MiniVmm.Text;

namespace MiniVmm.Bench.Results;

/// <summary>The whole of one run of <c>minivmm bench</c>, as it is saved in JSON.</summary>
internal sealed record BenchResults(
    HostDescription Host,
    int Rounds,
    double Seconds,
    IReadOnlyList<Ratio> Ratios,
    IReadOnlyList<ExperimentResult> Experiments)
{
    public const string JsonFile = "results.json";

    private string Conditions =>
        $"{Host.Summary()} Rounds: {Rounds}, of {Seconds} s for each workload. Figures are medians, and a range gives the lowest and highest round. "
        + "A ratio is the geometric mean of the rounds' own ratios.";

    public string ToText() =>
        string.Concat(Sections().Select(section => $"{section.Title}\n\n{section.Table.ToText()}\n")) + Conditions + "\n";

    /// <summary>Writes results.json, results.md and the charts that it shows.</summary>
    public void Save(string folder)
    {
        using var files = new ResultSet(folder);
        void Write(string name, string text) => files.Add(name).Write(Encoding.UTF8.GetBytes(text));
        Write(JsonFile, JsonSerializer.Serialize(this, BenchJson.Default.BenchResults) + "\n");

        // The ratios end the text, where a terminal leaves them in sight, and start the page.
        var page = new StringBuilder($"{Conditions}\n");
        foreach ((string title, Table table, ExperimentResult? experiment) in Sections().OrderBy(section => section.Experiment is not null))
        {
            page.Append($"\n### {title}\n\n");
            if (experiment is not null)
            {
                Write($"{experiment.Name}.svg", Draw(experiment));
                page.Append($"![{title}]({experiment.Name}.svg)\n\n");
            }

            page.Append(table.ToMarkdown());
        }

        Write("results.md", page.ToString());
        files.Commit();
    }

    private IEnumerable<(string Title, Table Table, ExperimentResult? Experiment)> Sections()
    {
        foreach (ExperimentResult experiment in Experiments)
        {
            yield return (experiment.Emulated ? $"{experiment.Title} (emulated times)" : experiment.Title, Tabulate(experiment), experiment);
        }

        if (Ratios.Count > 0)
        {
            yield return ("MiniVmm over its best peer", Ratio.Tabulate(Ratios), null);
        }
    }

    private static Table Tabulate(ExperimentResult experiment)
    {
        IReadOnlyList<Metric> metrics = experiment.Metrics();
        IReadOnlyList<string> Row(string workload, string contender)
        {
            Spread?[] spreads = [.. metrics.Select(metric => experiment.Summarise(contender, workload, metric))];
            string[] medians = [.. spreads.Select(spread => Figure.Format(spread?.Median))];
            string range = spreads[0] is { } main ? $"{Figure.Format(main.Lowest)}-{Figure.Format(main.Highest)}" : Figure.Absent;
            return [workload, contender, medians[0], range, .. medians[1..]];
        }

        return new Table(
            ["Workload", "Contender", metrics[0].Heading, "range", .. metrics.Skip(1).Select(metric => metric.Heading)],
            [.. from workload in experiment.Workloads() from contender in experiment.Contenders() select Row(workload, contender)],
            LabelColumns: 2);
    }

    private string Draw(ExperimentResult experiment)
    {
        Metric metric = experiment.Metrics()[0];
        BarSet Bars(string workload) =>
            new(workload, [.. experiment.Contenders().Select(contender => experiment.Summarise(contender, workload, metric)?.Median ?? 0)]);
        return Charts.Bars(new Caption(experiment.Title, Host.Place(experiment.Emulated)), metric.Heading, experiment.Contenders(), [.. experiment.Workloads().Select(Bars)]);
    }
}
