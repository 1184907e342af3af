using System.Runtime.InteropServices;
using MiniVmm.Agent;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>Holds the terminal on standard input in raw mode, so that every key reaches the guest, and puts it back as it was.</summary>
internal sealed unsafe class RawTerminal : IDisposable
{
    private static RawTerminal? _active;

    private readonly termios _original;
    private readonly PosixSignalRegistration[] _jobControl;

    public RawTerminal()
    {
        termios settings;
        _ = tcgetattr(STDIN_FILENO, &settings);
        _original = settings;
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
            winsize size = default;
            _ = ioctl(STDIN_FILENO, TIOCGWINSZ, &size);
            return new TerminalSize(size.ws_row, size.ws_col);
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
        // TCSANOW keeps what was typed ahead, and does not wait for output that may never drain.
        if (!IsInBackground)
        {
            _ = tcsetattr(STDIN_FILENO, (int)TCSANOW, &settings);
        }
    }

    private void MakeRaw()
    {
        termios raw = _original;
        raw.c_iflag &= ~(IGNBRK | BRKINT | PARMRK | ISTRIP | INLCR | IGNCR | ICRNL | IXON);
        raw.c_oflag &= ~OPOST;
        raw.c_lflag &= ~(ECHO | ECHONL | ICANON | ISIG | IEXTEN);
        raw.c_cc[VMIN] = 1;
        raw.c_cc[VTIME] = 0;
        Apply(raw);
    }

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
