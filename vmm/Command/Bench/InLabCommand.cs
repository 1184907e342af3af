using System.CommandLine;
using MiniVmm.Bench;
using MiniVmm.Bench.Runs;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Bench;

/// <summary>The hidden half of <c>bench</c> and <c>report</c>, which they start in the lab. It is not for people, and may change.</summary>
internal static class InLabCommand
{
    public static Command Create<TResult>(KvmTask<TResult> task)
    {
        var plan = new Argument<string>("plan");
        var command = new Command(KvmTask<TResult>.Subcommand) { Hidden = true, Arguments = { plan } };
        command.SetAction(async (parsed, cancellation) =>
        {
            Progress.Log = StandardErrorLogger.Instance;
            ProcessStream.Output.Write(await task.MeasureHereAsync(parsed.GetRequiredValue(plan), cancellation));
        });
        return command;
    }
}
