using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Sharing;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// Time stands still in a lab while its job is stopped. Its date would then lag the host's, and make would find files
/// from the future.
/// </summary>
internal static class EmulatedClock
{
    /// <summary>Moves the date of a lab, or of a guest in one, on by the length of each stop.</summary>
    public static Suspension KeepUp(AgentClient agent)
    {
        DateTime stoppedAt = default;
        return Suspension.Join(
            stop: () => stoppedAt = DateTime.UtcNow,
            resume: () => Task.WaitAny([GuestClock.AdvanceAsync(agent, DateTime.UtcNow - stoppedAt)], Suspension.Patience));
    }
}
