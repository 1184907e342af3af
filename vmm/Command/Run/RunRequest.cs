using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Cli.Arguments;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Run;

/// <summary>All that one <c>minivmm run</c> is asked to do.</summary>
internal sealed record RunRequest
{
    public required VmOptions Options { get; init; }

    /// <summary>With no arguments, the guest's shell.</summary>
    public required CommandRequest Command { get; init; }

    public required IReadOnlyList<Copy> CopiesIn { get; init; }

    public required IReadOnlyList<Copy> CopiesOut { get; init; }

    public TimeSpan? Timeout { get; init; }

    public bool PrintsStats { get; init; }

    public OutputFile? StatsFile { get; init; }

    public OutputFile? TraceFile { get; init; }

    public OutputFile? ConsoleFile { get; init; }

    public bool Verbose { get; init; }

    public string? ConfigFile { get; init; }

    public IRunObserver? Observer { get; init; }

    /// <summary>Set for <c>start</c>.</summary>
    public IGuestHolder? Holder { get; init; }

    public ExecDefaults ExecDefaults { get; init; } = ExecDefaults.None;

    /// <summary>The files that no output may replace.</summary>
    public IEnumerable<string> Inputs => new[] { ConfigFile, Options.Kernel, Options.Initrd }.Concat(Options.Disks.Select(disk => disk.Path)).OfType<string>();

    /// <summary>With no command, the standard streams are the guest's serial console.</summary>
    public bool IsOnConsole => Command.Arguments.Count == 0 && Holder is null;

    public bool WantsStats => PrintsStats || StatsFile is not null;

    /// <summary>Refuses what the library's own checks do not cover: the files around the command.</summary>
    public void Check()
    {
        bool needsAgent = !IsOnConsole || CopiesIn.Count + CopiesOut.Count + Command.Environment.Count > 0 || Command.WorkingDirectory != "/";
        if (needsAgent && !Options.HasAgent)
        {
            throw new MiniVmmException(
                "A guest with its own initrd or init= boots as it is, so it cannot take a command, --copy-in, --copy-out, --env or --workdir. Leave out one or the other.");
        }

        foreach (Copy copy in CopiesIn)
        {
            FileCopier.CheckSource(copy.Host);
        }

        CheckOutputs(Inputs);
    }

    /// <summary>Refuses an output that cannot be written, or that would replace another or one of <paramref name="otherFiles"/>.</summary>
    /// <returns>The outputs.</returns>
    public List<string> CheckOutputs(IEnumerable<string> otherFiles)
    {
        foreach (Copy copy in CopiesOut)
        {
            new OutputFile("--copy-out", copy.Host) { IsNamedByUser = copy.IsNamedByUser }.CheckAsCopyTarget(otherFiles);
        }

        List<string> outputs = [];
        foreach (OutputFile output in new[] { StatsFile, TraceFile, ConsoleFile }.OfType<OutputFile>())
        {
            output.Check([.. otherFiles, .. CopiesIn.Select(copy => copy.Host), .. outputs]);
            outputs.Add(output.Name);
        }

        return [.. outputs, .. CopiesOut.Select(copy => copy.Host)];
    }
}
