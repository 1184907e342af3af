using MiniVmm.Agent;
using MiniVmm.Agent.Copying;
using MiniVmm.Cli.Arguments;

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

    /// <summary>With no command, the standard streams are the guest's serial console.</summary>
    public bool IsOnConsole => Command.Arguments.Count == 0;

    public bool WantsStats => PrintsStats || StatsFile is not null;

    /// <summary>Refuses what the library's own checks do not cover: the files around the command.</summary>
    public void Check(string? configFile)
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

        string?[] inputs = [configFile, Options.Kernel, Options.Initrd, .. Options.Disks.Select(disk => disk.Path)];
        List<string> inUse = [.. inputs.OfType<string>()];
        foreach (Copy copy in CopiesOut)
        {
            new OutputFile("--copy-out", copy.Host).CheckAsCopyTarget(inUse);
        }

        inUse.AddRange(CopiesIn.Select(copy => copy.Host));
        foreach (OutputFile output in new[] { StatsFile, TraceFile, ConsoleFile }.OfType<OutputFile>())
        {
            output.Check(inUse);
            inUse.Add(output.Name);
        }
    }
}
