using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Matrix;

/// <summary>All that one <c>minivmm matrix</c> is asked to do.</summary>
/// <param name="Kernels">What differs from run to run.</param>
/// <param name="Shared">The run as it was typed, before each kernel is given files of its own.</param>
internal sealed record MatrixRequest(KernelMatrix Kernels, RunRequest Shared)
{
    /// <summary>Tells the command which kernel of the matrix it is on.</summary>
    public const string NameVariable = "MINIVMM_KERNEL";

    public int? Jobs { get; init; }

    public int GuestsThatFit { get; init; } = 1;

    public OutputFile? JUnitFile { get; init; }

    public string? OutputFolder { get; init; }

    /// <summary>A share is live, so nothing can keep the kernels' writes to it apart.</summary>
    public ShareSpec? WritableShare => Shared.Options.Shares.FirstOrDefault(share => !share.ReadOnly);

    /// <summary>Only one guest at a time can listen on a given port of the host.</summary>
    private bool HoldsPorts => Shared.Options.Gdb is not null || Shared.Options.Ports.Any(port => port.HostPort != 0);

    public int AtOnce => Math.Min(Kernels.Names.Count, Jobs ?? (WritableShare is null && !HoldsPorts ? GuestsThatFit : 1));

    public string CommandText => string.Join(' ', Shared.Command.Arguments.Select(bytes => ByteText.Decode(bytes)));

    /// <summary>The run on one kernel, which writes no file that another does.</summary>
    public RunRequest For(string name) => Shared with
    {
        Options = Kernels.OptionsFor(name, Shared.Options),
        Command = Shared.Command with { Environment = [.. Shared.Command.Environment, ByteText.Encode($"{NameVariable}={name}")] },
        CopiesOut = [.. Shared.CopiesOut.Select(copy => Own(name, copy))],
        StatsFile = Own(name, Shared.StatsFile),
        TraceFile = Own(name, Shared.TraceFile),
        ConsoleFile = Own(name, Shared.ConsoleFile),
    };

    /// <summary>Where <c>--output</c> keeps one stream of one kernel, or null without that option.</summary>
    public string? StreamFile(string name, string stream) => OutputFolder is null ? null : Path.Join(OutputFolder, $"{name}.{stream}");

    /// <summary>Refuses a file that cannot be written, or that would overwrite any kernel's input or result.</summary>
    public void CheckFiles()
    {
        List<string> inUse = [.. Kernels.Names.Select(Kernels.KernelOf).Where(File.Exists), .. Shared.Inputs];
        foreach (RunRequest run in Kernels.Names.Select(For))
        {
            inUse.AddRange(run.CheckOutputs(inUse));
        }

        if (OutputFolder is { } folder)
        {
            foreach (string file in Kernels.Names.SelectMany(name => new[] { StreamFile(name, "stdout")!, StreamFile(name, "stderr")! }))
            {
                new OutputFile("--output", file) { IsNamedByUser = false }.CheckAsCopyTarget(inUse);
                inUse.Add(file);
            }

            // The folder will be there by the time that the report is written into it.
            if (JUnitFile is { } report && !Directory.Exists(folder) && Path.GetDirectoryName(Path.GetFullPath(report.Name)) == Path.GetFullPath(folder).TrimEnd('/'))
            {
                return;
            }
        }

        JUnitFile?.Check([.. inUse, .. Shared.CopiesIn.Select(copy => copy.Host)]);
    }

    private Copy Own(string name, Copy copy)
    {
        OutputFile own = Own(name, new OutputFile("--copy-out", copy.Host))!;
        return copy with { Host = own.Name, IsNamedByUser = own.IsNamedByUser };
    }

    private OutputFile? Own(string name, OutputFile? file) =>
        file is { IsDevice: false } ? file with { Name = Kernels.PathFor(name, file.Name), IsNamedByUser = false } : file;
}
