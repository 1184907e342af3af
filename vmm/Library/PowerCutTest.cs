using MiniVmm.PowerCuts;
using MiniVmm.PowerCuts.Model;
using MiniVmm.PowerCuts.Reports;

namespace MiniVmm;

/// <summary>Finds the data that a program would lose in a power cut.</summary>
public static class PowerCutTest
{
    /// <summary>Records one run of the workload, and runs the check on states that a disk could hold after a cut. Progress goes to the machine's logger.</summary>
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
        using var rig = new Rig(options);
        ResultFolder? folder = options.OutputFolder is { } path ? new ResultFolder(path, options) : null;
        (int start, TimeSpan took) = await WorkloadRun.RecordAsync(rig, cancellation);
        using var history = new History(rig.Folder, start, rig.Disk, rig.DiskSize, cancellation);
        if (!history.Workload.Any(entry => entry.ChangesDisk))
        {
            throw new MiniVmmException(
                $"The workload wrote nothing to /dev/{rig.DiskName}, so a power cut could lose nothing. Mount that disk in --setup, and have the workload write there.");
        }

        if (options.LogWritesFile is { } log)
        {
            LogWrites.Export(history, log, cancellation);
        }

        await using var checker = new Checker(rig, history, took, cancellation);
        var search = new Search(options, history, checker);
        List<Finding> findings = [];
        await foreach (Finding finding in search.FindAsync())
        {
            findings.Add(finding);
            folder?.Keep(findings.Count, finding, history, ShellScript.For(rig, folder.PathOf(findings.Count)), cancellation);
        }

        var results = new Results(options, history, search.Tally, findings, folder);
        folder?.Write(results);
        return results.ToReport();
    }
}
