namespace MiniVmm.Cli.Streams;

/// <summary>The exit statuses that are MiniVmm's own. Scripts depend on them.</summary>
internal static class ExitStatus
{
    public const int Success = 0;

    /// <summary>The command succeeded, but the kernel reported trouble under <c>--fail-on-warning</c>.</summary>
    public const int KernelWarned = 122;

    /// <summary>The guest panicked, triple-faulted, or ended before its command did.</summary>
    public const int GuestEnded = 123;

    public const int TimedOut = 124;

    /// <summary>MiniVmm could not do it: bad arguments, bad files, no KVM.</summary>
    public const int Refused = 125;

    public static int OfSignal(int signal) => 128 + signal;

    /// <summary>Turns a failure into one message and a status.</summary>
    public static int Report(Exception error)
    {
        bool foreseen = error is MiniVmmException or IOException or UnauthorizedAccessException;
        StandardErrorLogger.Instance.Failed(foreseen ? error.Message : $"internal error; please report it: {error}");
        return error is GuestEndedException ? GuestEnded : Refused;
    }
}
