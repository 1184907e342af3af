namespace MiniVmm;

/// <summary>How a command in the guest ended, and what it wrote.</summary>
public sealed record CommandResult
{
    /// <summary>Its own status; 126 if it could not be run, 127 if it was not found, and 128 + N if signal N ended it.</summary>
    public int ExitStatus { get; init; }

    /// <summary>Its standard output, read as UTF-8. Empty if that went to <see cref="GuestCommand.Output"/>.</summary>
    public string Output { get; init; } = "";

    /// <summary>Its standard error, read as UTF-8. Empty if that went to <see cref="GuestCommand.Error"/>.</summary>
    public string Error { get; init; } = "";
}
