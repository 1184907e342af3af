using MiniVmm.Devices.Host;
using MiniVmm.PowerCuts;
using MiniVmm.PowerCuts.Model;
using MiniVmm.PowerCuts.Reports;

namespace MiniVmm;

/// <summary>Finds the data that a program would lose in a power cut.</summary>
public static class PowerCutTest
{
    /// <summary>Records the workload, and runs the check on states that a disk could hold after a cut. Progress goes to the machine's logger.</summary>
    /// <exception cref="MiniVmmException">
    /// The options cannot be used, the set-up or the workload failed, the workload wrote nothing or too much, or the check fails before the workload has run.
    /// </exception>
    public static Task<PowerCutReport> RunAsync(PowerCutOptions options, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(options);
        return Task.Run(() => TestAsync(options, cancellation), cancellation);
    }

    private static async Task<PowerCutReport> TestAsync(PowerCutOptions options, CancellationToken cancellation)
    {
        OptionChecks.Require(options);
        FileSizeSignal.Ignore();
        FreshFileSystem?[] disks = options.FileSystems.Count == 0
            ? [null]
            : [.. options.FileSystems.Select(name => FreshFileSystem.Find(name, options.FreshBytes))];
        ResultFolder? folder = options.OutputFolder is { } path ? new ResultFolder(path, options) : null;
        bool repeats = disks.Length > 1 || options.FailEach is not null;
        using RepeatedInput? input = repeats && options.Workload.Input is { } source ? new RepeatedInput(source) : null;
        using var ending = CancellationTokenSource.CreateLinkedTokenSource(cancellation, options.Stop);

        List<Outcome> outcomes = [];
        int findings = 0;
        foreach (FreshFileSystem? fresh in disks)
        {
            try
            {
                ending.Token.ThrowIfCancellationRequested();
                using Rig rig = await Rig.MakeAsync(options, fresh, input, ending.Token);
                Story Keep(Story story, History history)
                {
                    findings++;
                    folder?.Keep(findings, story.Finding, history, ShellScript.For(rig, folder.PathOf(findings)), cancellation);
                    return story with { Number = findings };
                }

                outcomes.Add(await new Trial(rig, Keep, ending.Token).RunAsync());
                options = options with { Machine = options.Machine with { Lab = rig.Venue } };
            }
            catch (OperationCanceledException) when (options.Stop.IsCancellationRequested)
            {
                outcomes.Add(Outcome.NotTried(fresh?.Name));
            }
            catch (MiniVmmException error) when (disks.Length > 1 && error.GetType() == typeof(MiniVmmException))
            {
                string earlier = outcomes.Count == 0 ? "" : $"\nBefore that:\n{new Results(options, outcomes, folder).Summary(namesPage: false)}";
                throw new MiniVmmException($"On {fresh!.Name}: {error.Message}{earlier}", error);
            }
            cancellation.ThrowIfCancellationRequested();
        }

        // An earlier test's results are worth more than none.
        var results = new Results(options, outcomes, outcomes.Exists(outcome => outcome.Tally.Tried > 0) ? folder : null);
        results.Folder?.Write(results);
        return results.ToReport();
    }
}
