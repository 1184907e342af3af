using System.CommandLine;
using System.Text;
using MiniVmm.Bench;
using MiniVmm.Bench.Report;
using MiniVmm.Bench.Results;
using MiniVmm.Bench.Runs;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Bench;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Report;

/// <summary><c>minivmm report</c>: one workload in all three modes, as a table and as a page to explore.</summary>
internal sealed class ReportCommand
{
    private const string Name = "report";
    private const string DefaultFile = "minivmm-report.html";
    private const string DefaultDisk = "a new image file";

    private readonly KvmTask<List<ModeRun>> _modes = new(Name, ModeRun.MeasureAllAsync, ReportJson.Default.ListModeRun);
    private readonly MeasurementOptions _measurement = new(defaultDuration: "3s");
    private readonly TextOption _output = new("--output", "FILE", $"The HTML file to write [default: {DefaultFile}]", "-o");
    private readonly TextOption _disk = new("--disk", "SPEC", $"The disk to read, as for run; it is never written [default: {DefaultDisk}]");

    public static Command Create()
    {
        var report = new ReportCommand();
        var command = new Command(Name, "Run one disk workload in all three I/O modes, and write an HTML report of its exits")
        {
            report._output, report._disk, InLabCommand.Create(report._modes),
        };
        report._measurement.AddTo(command, report.RunAsync);
        return command;
    }

    private async Task RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        string? diskName = _disk.Text(parsed);
        DiskSpec? spec = diskName is null ? null : DiskSpec.Parse(diskName) with { ReadOnly = true };
        TestbedPlan plan = _measurement.ReadPlan(parsed) with { Disk = spec };
        var file = new OutputFile(_output.Name, _output.Text(parsed) ?? DefaultFile);
        file.Check([spec?.Path ?? "", plan.Kernel ?? ""]);
        HostDescription host = await HostDescription.ReadAsync([HostTool.Fio], cancellation);

        List<ModeRun> runs = await _modes.RunAsync(plan, _measurement.ReadLabUse(parsed), ProcessStream.Error, cancellation);
        string command = string.Join(' ', ["minivmm", .. parsed.Tokens.Select(token => token.Value)]);
        using ResultFile page = file.Create();
        page.Finish(Encoding.UTF8.GetBytes(new ReportPage(runs, host, command, diskName ?? DefaultDisk).Render()));

        parsed.InvocationConfiguration.Output.Write($"""

            {ModeRun.Workload.Name}, direct. {host.Place(runs[0].Emulated)}.

            {ModeRun.Compare(runs).ToText()}
            The report, with each exit's cause and one request step by step: {Path.GetFullPath(file.Name)}

            """);
    }
}
