using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>Decides for one poller who has to stop spinning for want of cores: nobody, the poller, or its guest as well.</summary>
/// <param name="options">The machine's cores and tuning.</param>
/// <param name="pollers">How many pollers the machine has.</param>
internal sealed class Contention(IoOptions options, int pollers) : IDisposable
{
    private readonly CoreWatch _core = new(alwaysShared: options.HostCores < 2);
    private readonly CrowdWatch _crowd = new(options.LoadFile, options.HostCores);
    private readonly CpuVisit _visit = new();
    private bool _isWithGuest;

    /// <summary>Another thread wants the poller's core, so the poller gives way.</summary>
    public bool IsCoreShared { get; private set; }

    /// <summary>The guest's spinning would take a core that its answer needs, so the guest gives way too.</summary>
    public bool IsCrowded { get; private set; }

    /// <summary>Takes in how long the poller wanted its core since the last call, and how long it had it.</summary>
    public void Review(long now, long wanted, long had, int answerers)
    {
        if (FollowOuterShortage())
        {
            IsCoreShared = true;
            IsCrowded = true;
            return;
        }

        _core.Observe(now, wanted, had);
        IsCoreShared = options.Tuning.Yield && _core.IsShared(now);
        if (!IsCoreShared)
        {
            IsCrowded = false;
        }
        else if (!IsCrowded)
        {
            // Where every vCPU has a core of its own, the guest may go on spinning.
            // A crowd thins once we all stop, so this verdict stands for as long as the core counts as shared.
            IsCrowded = options.SpareCores < pollers || _crowd.IsCrowded(answerers);
        }
        FollowGuest();
    }

    /// <summary>The guest cannot run while the poller does, so not even a brief spin can find a request.</summary>
    public bool BlocksGuest => _isWithGuest || _visit.IsAway || (IsCoreShared && options.HostCores < 2);

    public void Dispose() => _crowd.Dispose();

    /// <summary>
    /// In a crowd, a poller that is woken on another core waits there for its turn, and then has to interrupt the guest.
    /// On the guest's own core it has often answered by the time the kick returns.
    /// </summary>
    private void FollowGuest()
    {
        if (!IsCrowded)
        {
            _visit.GoHome();
        }
        else if (options.Mode == IoMode.Exitless && options.FindGuestCpu?.Invoke() is { } cpu)
        {
            _visit.MoveTo(cpu);
        }
    }

    /// <summary>Two emulated CPUs that seldom run at the same time would lose a time slice at each hand-over, so the poller joins its guest.</summary>
    private bool FollowOuterShortage()
    {
        bool isShort = options.Tuning.Yield && options.OuterShortage is { IsShort: true };
        if (isShort != _isWithGuest)
        {
            _isWithGuest = isShort;
            _visit.GoHome();
            options.OuterShortage!.MovePoller(toGuest: isShort);
        }
        return isShort;
    }
}
