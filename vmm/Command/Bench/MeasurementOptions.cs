using System.CommandLine;
using MiniVmm.Bench;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Streams;
using MiniVmm.Text;

namespace MiniVmm.Cli.Bench;

/// <summary>The options that <c>bench</c> and <c>report</c> share.</summary>
internal sealed class MeasurementOptions(string defaultDuration)
{
    private static readonly TimeSpan Shortest = TimeSpan.FromMilliseconds(100);

    private readonly TextOption _duration = new("--duration", "TIME", $"How long each workload runs [default: {defaultDuration}]");
    private readonly TextOption _kernel = new("--kernel", "PATH", "The kernel of every guest [default: the guest kit's]");
    private readonly TextOption _lab = new TextOption("--lab", "WHEN", "Use an emulated host, as for run [default: auto]").Suggesting("auto", "always", "never");

    /// <summary>Also gives the command its action, which a signal cancels so that it can remove its images.</summary>
    public void AddTo(Command command, Func<ParseResult, CancellationToken, Task> action)
    {
        Array.ForEach([_duration, _kernel, _lab], command.Add);
        command.SetAction((parsed, _) => EndingSignals.RunAsync(async signals =>
        {
            Progress.Log = StandardErrorLogger.Instance;
            await action(parsed, signals.Token);
            return ExitStatus.Success;
        }));
    }

    public TestbedPlan ReadPlan(ParseResult parsed) => Durations.Parse(_duration.Text(parsed) ?? defaultDuration, _duration.Name) is var time && time >= Shortest
        ? new TestbedPlan(time, _kernel.Text(parsed))
        : throw new MiniVmmException($"{_duration.Name}: {_duration.Text(parsed)} is too short to measure. Give at least {Shortest.Milliseconds}ms.");

    public LabUse? ReadLabUse(ParseResult parsed) => _lab.Text(parsed) is { } use ? LabUseNames.Parse(use, _lab.Name) : null;
}
