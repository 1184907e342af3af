using MiniVmm.Kvm;

namespace MiniVmm.Machines;

/// <summary>
/// Notices a guest that has halted for good, which KVM never reports: its vCPUs simply sleep in the kernel.
/// A guest that has taken any exit since the last look is alive, and is not disturbed.
/// </summary>
internal sealed class HaltWatch(VcpuThread[] vcpus, ExitCounters? counters)
{
    public static readonly TimeSpan Period = TimeSpan.FromMilliseconds(200);

    private long _exits;
    private int _dormantRounds;

    /// <summary>Call it once a period.</summary>
    public bool HasHalted()
    {
        long exits = counters?.Total ?? 0;
        if (exits != _exits)
        {
            _exits = exits;
            _dormantRounds = 0;
            return false;
        }

        // The vCPUs are not inspected at one instant, so one could have woken another in between: ask twice.
        _dormantRounds = vcpus.All(vcpu => vcpu.IsDormant) ? _dormantRounds + 1 : 0;
        foreach (VcpuThread vcpu in vcpus)
        {
            vcpu.Inspect();
        }

        return _dormantRounds == 2;
    }
}
