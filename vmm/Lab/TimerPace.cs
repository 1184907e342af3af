using MiniVmm.Lab.Window;

namespace MiniVmm.Lab;

/// <summary>
/// Decides when a lab's busy CPUs may take their timer interrupts late. Emulating the ticks costs over a quarter of a core,
/// however little of one the lab gets. The lab's end is <c>guestkit/lab/timer_pace.c</c>.
/// </summary>
internal sealed class TimerPace(HostWindow window)
{
    /// <summary>Ten ticks, and about as long as a busy host makes a thread wait anyway.</summary>
    public static readonly TimeSpan Gap = TimeSpan.FromMilliseconds(40);

    private readonly Lock _lock = new();
    private bool _isSettingUp;
    private bool _isShort;

    /// <summary>No program of the user's runs yet, so none can mind.</summary>
    public void NoteSetUp(bool isGoingOn)
    {
        lock (_lock)
        {
            _isSettingUp = isGoingOn;
            Apply();
        }
    }

    public void NoteShortage(bool isShort)
    {
        lock (_lock)
        {
            _isShort = isShort;
            Apply();
        }
    }

    private void Apply() => window.PaceTimers(_isSettingUp || _isShort ? Gap : TimeSpan.Zero);
}
