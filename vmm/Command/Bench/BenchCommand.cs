using System.CommandLine;
using MiniVmm.Bench;
using MiniVmm.Bench.Results;
using MiniVmm.Bench.Runs;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Bench;

/// <summary><c>minivmm bench</c>: runs a suite, prints its tables, and saves them with JSON and charts.</summary>
internal sealed class BenchCommand
{
    private const string Name = "bench";
    private const string DefaultFolder = "minivmm-bench";
    private const int DefaultRounds = 5;
    private const int MostRounds = 1000;

    private readonly KvmTask<List<ExperimentResult>> _guestExperiments =
        new(Name, (plan, cancellation) => Experiment.RunAllAsync(Select(plan, needsKvm: true), plan, cancellation), BenchJson.Default.ListExperimentResult);

    private readonly MeasurementOptions _measurement = new(defaultDuration: "1s");

    private readonly Argument<string> _suite = new("SUITE")
    {
        Description = $"Which experiments to run, separated by commas: {string.Join(", ", Suites.Names)}",
        DefaultValueFactory = _ => Suites.Default,
    };

    private readonly TextOption _rounds = new("--rounds", "N", $"How often the contenders take turns [default: {DefaultRounds}]");
    private readonly TextOption _output = new("--output", "DIR", $"For results and charts; the native suite measures its storage [default: {DefaultFolder}]", "-o");

    public static Command Create()
    {
        var bench = new BenchCommand();
        bench._suite.CompletionSources.Add(Suites.Names);
        var command = new Command(Name, "Compare the I/O modes with each other and with QEMU")
        {
            bench._suite, bench._rounds, bench._output, InLabCommand.Create(bench._guestExperiments),
        };
        bench._measurement.AddTo(command, bench.RunAsync);
        return command;
    }

    private static Experiment[] Select(TestbedPlan plan, bool needsKvm) => [.. Suites.Find(plan.Suite!).Where(experiment => experiment.NeedsKvm == needsKvm)];

    private async Task RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        TestbedPlan plan = _measurement.ReadPlan(parsed) with
        {
            Suite = parsed.GetRequiredValue(_suite),
            Rounds = (_rounds.Number(parsed) ?? DefaultRounds) is >= 1 and <= MostRounds and var count
                ? count
                : throw new MiniVmmException($"{_rounds.Name}: {_rounds.Text(parsed)} is out of range. Give 1 to {MostRounds}."),
            Folder = Path.GetFullPath(_output.Text(parsed) ?? DefaultFolder),
        };
        LabUse? labUse = _measurement.ReadLabUse(parsed);
        bool needsKvm = Select(plan, needsKvm: true).Length > 0;
        HostDescription host = await HostDescription.ReadAsync([HostTool.Fio, HostTool.Qemu], cancellation);
        new OutputFile(_output.Name, Path.Join(plan.Folder, BenchResults.JsonFile)) { IsNamedByUser = false }.CheckAsCopyTarget([]);

        List<ExperimentResult> measured = needsKvm ? await _guestExperiments.RunAsync(plan, labUse, ProcessStream.Error, cancellation) : [];
        Directory.CreateDirectory(plan.Folder);
        measured.AddRange(await Experiment.RunAllAsync(Select(plan, needsKvm: false), plan, cancellation));

        var results = new BenchResults(host, plan.Rounds, plan.Duration.TotalSeconds, [.. Suites.Targets.Select(target => target.Judge(measured)).OfType<Ratio>()], measured);
        parsed.InvocationConfiguration.Output.Write(results.ToText());
        results.Save(plan.Folder);
        Progress.Show($"the tables, charts and JSON are in {plan.Folder}");
    }
}
