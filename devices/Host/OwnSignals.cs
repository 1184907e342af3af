using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Sends signals past this process's own handlers.</summary>
internal static unsafe class OwnSignals
{
    private const nint Default = 0, Ignore = 1;
    private const int SetDumpable = 4, Prctl = 157;

    /// <summary>
    /// Has the signal do to this process what it does to one with no handler. It returns unless that is to die.
    /// </summary>
    public static void Suffer(int signal) => With(signal, Default, () => _ = raise(signal));

    /// <summary>The same with no core dump, which would be of the wrong program.</summary>
    public static void DieOf(int signal)
    {
        _ = syscall(Prctl, SetDumpable, 0, 0, 0, 0);
        Suffer(signal);
    }

    /// <summary>Signals the rest of this process's group, as a terminal would.</summary>
    public static void SendToRestOfJob(int signal) => With(signal, Ignore, () => _ = kill(0, signal));

    private static void With(int signal, nint handler, Action send)
    {
        var action = new SignalAction { Handler = handler };
        SignalAction previous;
        bool isChanged = Native.sigaction(signal, &action, &previous) == 0;
        send();
        if (isChanged)
        {
            _ = Native.sigaction(signal, &previous, null);
        }
    }
}
