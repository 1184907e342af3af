using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// Ends the process as its command ended. A shell goes on with a loop after an exit with 130, and stops after a death
/// by SIGINT. It shows either as 128 + N. Other parents can tell them apart, and are promised the exit status.
/// </summary>
internal static class ProcessEnd
{
    private static readonly string[] Shells = ["sh", "ash", "bash", "busybox", "dash", "fish", "ksh", "ksh93", "mksh", "zsh"];

    private static volatile int _signal;
    private static volatile bool _wasTyped;
    private static bool _parentIsShell;

    /// <summary>Call this before the process is confined, which hides other processes from it.</summary>
    public static void LookAtParent()
    {
        try
        {
            _parentIsShell = Shells.Contains(Path.GetFileName(new FileInfo($"/proc/{getppid()}/exe").LinkTarget));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The parent is another user's, as under sudo.
        }
    }

    /// <summary>Notes the signal that accounts for a status of 128 + N, or that there is none.</summary>
    /// <param name="signal">Its number.</param>
    /// <param name="wasTyped">Its key went to the guest, and so never reached the script that runs us.</param>
    public static void Blame(int? signal, bool wasTyped = false)
    {
        _wasTyped = wasTyped;
        _signal = signal ?? 0;
    }

    /// <summary>
    /// Dies of the signal that is to blame for this status. It returns if there is none, or if the parent is no shell.
    /// </summary>
    public static void DieIfSignalled(int status)
    {
        int signal = _signal;
        bool wouldStop = signal == SIGSTOP || signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU;
        if (signal <= 0 || wouldStop || status != ExitStatus.OfSignal(signal))
        {
            return;
        }

        if (_wasTyped)
        {
            OwnSignals.SendToRestOfJob(signal);
        }

        if (_parentIsShell)
        {
            OwnSignals.DieOf(signal);
        }
    }

    /// <summary>Ends the process now, for when the orderly way out is stuck or broken.</summary>
    public static void Force(int status)
    {
        ChangedTerminal.RestoreNow();
        DieIfSignalled(status);
        _exit(status);
    }
}
