using MiniVmm.Cli.Streams;
using MiniVmm.Warnings;

namespace MiniVmm.Cli.Matrix;

internal enum Verdict
{
    Passed,
    Failed,

    /// <summary>The command succeeded, but the kernel reported trouble.</summary>
    Warned,
    Crashed,
    TimedOut,

    /// <summary>The kernel could not be tried, or its results were lost.</summary>
    Error,

    /// <summary>A signal ended the matrix first.</summary>
    Stopped,
}

/// <summary>How the command fared on one kernel.</summary>
internal sealed class KernelResult(string name, Spool output, Spool error) : IDisposable
{
    private const string OwnPrefix = "minivmm: ";
    private const int SearchedBytes = 64 * 1024;

    public string Name => name;

    public Spool Output => output;

    public Spool Error => error;

    /// <summary>That of the whole run. Null if it was never started.</summary>
    public int? Status { get; set; }

    /// <summary>Null if the command did not run to its end.</summary>
    public int? CommandStatus { get; set; }

    /// <summary>Null if the guest did not get as far as the command.</summary>
    public string? Release { get; set; }

    public string DiskModes { get; set; } = "";

    public string? Headline { get; set; }

    public bool WasStopped { get; set; }

    public TimeSpan Time { get; set; }

    public Verdict Verdict => this switch
    {
        { Status: null } or { WasStopped: true, Status: not 0 } => Verdict.Stopped,
        { Release: null } or { Loss: not null } => Verdict.Error,
        { Status: 0 } => Verdict.Passed,
        { CommandStatus: not (null or 0) } when Status == CommandStatus => Verdict.Failed,
        { Status: ExitStatus.KernelWarned } => Verdict.Warned,
        { Status: ExitStatus.GuestEnded } => Verdict.Crashed,
        { Status: ExitStatus.TimedOut } => Verdict.TimedOut,
        _ => Verdict.Error,
    };

    public string VerdictName => Verdict == Verdict.TimedOut ? "timed out" : Verdict.ToString().ToLowerInvariant();

    /// <summary>One line on why it did not pass.</summary>
    public string Reason => Verdict switch
    {
        Verdict.Passed => "",
        Verdict.Stopped => "A signal ended the matrix.",
        Verdict.Failed => $"The command ended with status {Status}.{(Headline is null ? "" : $" {Headline}")}",
        Verdict.Warned => Headline ?? "",
        _ => Loss ?? LastOwnMessage() ?? $"The run ended with status {Status}.",
    };

    private string? Loss => output.Loss ?? error.Loss;

    public void Dispose()
    {
        output.Dispose();
        error.Dispose();
    }

    private string? LastOwnMessage() => error.Tail(SearchedBytes).Split('\n')
        .LastOrDefault(line => line.StartsWith(OwnPrefix, StringComparison.Ordinal) && !line.EndsWith(KernelReport.Heading, StringComparison.Ordinal))?[OwnPrefix.Length..]
        .Replace(" Its last console lines:", "", StringComparison.Ordinal);
}
