using System.Runtime.InteropServices;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>Holds the terminal on standard input in raw mode, so that every key reaches the guest, and puts it back as it was.</summary>
internal sealed class RawTerminal : IDisposable
{
    private static RawTerminal? _active;

    private readonly termios _original;
    private readonly PosixSignalRegistration[] _jobControl;

    public RawTerminal()
    {
        _original = Terminal.Settings;
        _jobControl =
        [
            PosixSignalRegistration.Create(PosixSignal.SIGTSTP, Suspend),
            PosixSignalRegistration.Create(PosixSignal.SIGCONT, Resume),
        ];
        _active = this;
        MakeRaw();
    }

    public static bool IsActive => _active is not null;

    /// <summary>True in a background job, which the terminal would stop for reading it or changing its mode.</summary>
    public static bool IsInBackground => (int)tcgetpgrp(STDIN_FILENO) is > 0 and var foreground && foreground != getpgrp();

    public static bool IsOnInput => isatty(STDIN_FILENO) == 1 && !IsInBackground;

    public static bool IsOnOutput => isatty(STDOUT_FILENO) == 1;

    public static bool IsOnError => isatty(STDERR_FILENO) == 1;

    public static TerminalSize Size
    {
        get
        {
            (ushort rows, ushort columns) = Terminal.Size;
            return new TerminalSize(rows, columns);
        }
    }

    /// <summary>Ends the process now, for when the orderly way out is stuck or broken.</summary>
    public static void RestoreAndExit(int status)
    {
        _active?.Dispose();
        _exit(status);
    }

    public void Dispose()
    {
        Array.ForEach(_jobControl, registration => registration.Dispose());
        _active = null;
        Apply(_original);
    }

    private static void Apply(termios settings)
    {
        if (!IsInBackground)
        {
            Terminal.Settings = settings;
        }
    }

    private void MakeRaw() => Apply(Terminal.Raw(_original));

    private void Suspend(PosixSignalContext context)
    {
        context.Cancel = true;
        Apply(_original);
        _ = kill(getpid(), SIGSTOP);
    }

    private void Resume(PosixSignalContext context)
    {
        context.Cancel = true;
        MakeRaw();
    }
}
