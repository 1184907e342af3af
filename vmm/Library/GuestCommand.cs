using System.Collections.ObjectModel;
using System.Text;
using MiniVmm.Agent;

namespace MiniVmm;

/// <summary>
/// A program to run in the guest, as root or as <see cref="VmOptions.User"/>. No shell reads its arguments.
/// </summary>
public sealed record GuestCommand
{
    private readonly string? _workingDirectory;

    /// <summary>Names the program, which is looked for on the guest's <c>PATH</c>, and then its arguments.</summary>
    public GuestCommand(params IEnumerable<string> arguments)
    {
        Arguments = [.. arguments];
        ArgumentOutOfRangeException.ThrowIfZero(Arguments.Count, nameof(arguments));
    }

    /// <summary>The program, then its arguments.</summary>
    public IReadOnlyList<string> Arguments { get; }

    /// <summary>Variables to add to the guest's own <c>PATH</c> and <c>HOME</c>.</summary>
    public IReadOnlyDictionary<string, string> Environment { get; init; } = ReadOnlyDictionary<string, string>.Empty;

    /// <summary>
    /// The folder in the guest in which it starts. Where <see cref="VmOptions.Root"/> is <c>/</c> and this is not set,
    /// it starts in the caller's.
    /// </summary>
    public string WorkingDirectory { get => _workingDirectory ?? "/"; init => _workingDirectory = value; }

    /// <summary>Who runs it, in place of <see cref="VmOptions.User"/>.</summary>
    public string? User { get; init; }

    /// <summary>
    /// Leaves the program running with no streams, as a server that a checkpoint is to hold. The command ends once that has
    /// started, with status 0, or has failed to.
    /// </summary>
    public bool Detach { get; init; }

    /// <summary>Its standard input. Null gives it none.</summary>
    public Stream? Input { get; init; }

    /// <summary>
    /// Receives its standard output as it is written. Null collects that in <see cref="CommandResult.Output"/>.
    /// </summary>
    public Stream? Output { get; init; }

    /// <summary>
    /// Receives its standard error as it is written, in order with <see cref="Output"/> if both are one stream. Null
    /// collects that in <see cref="CommandResult.Error"/>.
    /// </summary>
    public Stream? Error { get; init; }

    internal CommandRequest ToRequest() => CommandRequest.Of([.. Arguments]) with
    {
        Environment = [.. Environment.Select(variable => Encoding.UTF8.GetBytes($"{variable.Key}={variable.Value}"))],
        WorkingDirectory = _workingDirectory,
        User = User,
        Detached = Detach,
        Streams = (StreamKind.Pipe, StreamKind.Pipe, Error is not null && Error == Output ? StreamKind.SameAsOutput : StreamKind.Pipe),
    };
}
