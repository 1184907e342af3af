using System.Globalization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Exits;
using MiniVmm.Kvm;
using MiniVmm.Text;

namespace MiniVmm.Cli.Run;

/// <summary>Lays out <c>--stats -</c>: what each request cost, by cause, and then the disks and the shares.</summary>
internal static class StatsTable
{
    private static readonly (string Name, Func<ExitCounts, long> Count)[] ExitRows =
        [("VM exits", exits => exits.Total), .. ExitCauses.All.Select(cause => ($"  {cause.Name}", cause.Count))];

    public static string Of(RunStats stats)
    {
        List<string> lines = ["", Costs(stats).ToText()];
        if ((stats.Command?.ExitReasons ?? stats.ExitReasons) is { } reasons)
        {
            long requests = stats.Command?.Requests ?? stats.Requests;
            string[] headings = ["why the guest stopped", stats.Command is null ? "whole run" : "command", "per request"];
            lines.Add(new Table(headings, [.. reasons.Select(exit => (string[])[exit.Key, Count(exit.Value), requests == 0 ? "-" : Ratio(exit.Value, requests)])]).ToText());
        }

        if (stats.Disks.Count > 0)
        {
            string[] headings = ["disk", "mode in effect", "engine", "queues", "requests", "errors", "kicks", "interrupts"];
            lines.Add(new Table(headings, [.. stats.Disks.Select(DiskRow)], LabelColumns: 3).ToText());
        }

        if (stats.Shares.Count > 0)
        {
            lines.Add(new Table(["share", "protocol", "mode in effect", "requests", "kicks", "interrupts"], [.. stats.Shares.Select(ShareRow)], LabelColumns: 3).ToText());
        }

        if (stats.Net is { } net)
        {
            string[] row = [net.Mode, Count(net.Requests), Count(net.Kicks), Count(net.Interrupts)];
            lines.Add(new Table(["network's mode in effect", "frames", "kicks", "interrupts"], [row]).ToText());
        }

        if (stats.Exits is null || stats.ExitReasons is null)
        {
            lines.Add(stats.Exits is null
                ? "This host's KVM does not offer its exit counters: they came with Linux 5.14."
                : "Other: kicks, APIC and MSR accesses, CPUID and PAUSE. --exit-reasons tells them apart.");
        }

        if (stats.Command is { } command)
        {
            lines.Add(FormattableString.Invariant($"The command ran for {command.Seconds:0.00} s{(stats.Emulated ? " (emulated time; the counts are real)" : "")}."));
        }

        return $"{string.Join('\n', lines)}\n";
    }

    private static Table Costs(RunStats stats)
    {
        CommandStats? command = stats.Command;
        long requests = command?.Requests ?? stats.Requests;
        string[] Row(string name, long wholeRun, long? inCommand) =>
            [name, Count(wholeRun), inCommand is { } count ? Count(count) : "-", requests == 0 ? "-" : Ratio(inCommand ?? wholeRun, requests)];

        List<string[]> rows =
        [
            Row("requests", stats.Requests, command?.Requests),
            Row("kicks", stats.Kicks, command?.Kicks),
            Row("interrupts", stats.Interrupts, command?.Interrupts),
        ];
        if (stats.Exits is { } exits)
        {
            rows.AddRange(ExitRows.Select(row => Row(row.Name, row.Count(exits), command?.Exits is { } during ? row.Count(during) : null)));
            const string Injected = "injected interrupts";
            rows.Add(exits.InterruptsPosted ? [Injected, "not known", "-", "-"] : Row(Injected, exits.InterruptsInjected, command?.Exits?.InterruptsInjected));
        }

        return new Table([$"--io {stats.Io}", "whole run", "command", "per request"], rows);
    }

    private static string[] DiskRow(DiskStats disk) =>
        [disk.Name, disk.Mode, disk.Engine, Count(disk.Queues), Count(disk.Requests), Count(disk.Errors), Count(disk.Kicks), Count(disk.Interrupts)];

    private static string[] ShareRow(ShareStats share) => [share.Name, share.Protocol, share.Mode, Count(share.Requests), Count(share.Kicks), Count(share.Interrupts)];

    private static string Count(long count) => count.ToString("N0", CultureInfo.InvariantCulture);

    private static string Ratio(long count, long requests) => ((double)count / requests).ToString("0.000", CultureInfo.InvariantCulture);
}
