using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// Holds the caller's terminal in other modes while this job is in the foreground, and puts it back as it was.
/// </summary>
internal sealed class ChangedTerminal : IDisposable
{
    private static ChangedTerminal? _active;

    private readonly Lock _gate = new();
    private readonly Terminal _terminal;
    private readonly Suspension _suspension;
    private readonly PosixSignalRegistration _continuing;
    private Func<termios, termios>? _change;

    /// <summary>Null while nothing has been changed.</summary>
    private termios? _original;

    public ChangedTerminal(Terminal terminal, Func<termios, termios> change)
    {
        _terminal = terminal;
        _suspension = Suspension.Join(stop: Restore, resume: Apply);

        // SIGSTOP gives no warning, and the shell sets its own modes meanwhile.
        _continuing = PosixSignalRegistration.Create(PosixSignal.SIGCONT, context =>
        {
            context.Cancel = true;
            Apply();
        });
        _active = this;
        ChangeTo(change);
    }

    /// <summary>A new line does not go back to the left margin by itself.</summary>
    public static bool NeedsReturns => _active is { } active && (active._terminal.Settings.c_oflag & OPOST) == 0;

    /// <summary>For when the orderly way out is stuck or broken.</summary>
    public static void RestoreNow() => _active?.Dispose();

    /// <summary>The change is made to the settings that the terminal had at first.</summary>
    public void ChangeTo(Func<termios, termios> change)
    {
        _change = change;
        Apply();
    }

    /// <summary>Makes the change again, as is needed after a time in the background.</summary>
    public void Apply()
    {
        lock (_gate)
        {
            if (_change is not null && !_terminal.IsInBackground)
            {
                _original ??= _terminal.Settings;
                _terminal.Settings = _change(_original.Value);
            }
        }
    }

    public void Dispose()
    {
        _change = null;
        _active = null;
        _continuing.Dispose();
        _suspension.Dispose();
        Restore();
    }

    private void Restore()
    {
        lock (_gate)
        {
            if (_original is { } original && !_terminal.IsInBackground)
            {
                _terminal.Settings = original;
            }
        }
    }
}
