namespace MiniVmm.Devices.Polling;

/// <summary>Word from outside that cores are short, for a host that cannot see it: one whose CPUs are threads of an emulator.</summary>
/// <param name="movePoller">On a poller's thread: true has it join its guest on one CPU, and false has it leave again.</param>
internal sealed class OuterShortage(Action<bool> movePoller)
{
    private volatile bool _isShort;

    public bool IsShort { get => _isShort; set => _isShort = value; }

    public void MovePoller(bool toGuest) => movePoller(toGuest);
}
