using System.Globalization;
using MiniVmm.Agent;

namespace MiniVmm.Sharing;

/// <summary>
/// The host stamps a shared file with its own time. A guest that took its time from an RTC, in whole seconds, would find
/// its newest files in the future, and make would warn of it.
/// </summary>
internal static class GuestClock
{
    /// <summary>Leaves the guest's clock ahead of the host's by the time that one answer takes, and never behind.</summary>
    public static async Task CatchUpAsync(AgentClient agent, CancellationToken cancellation)
    {
        if (await ShiftAsync(agent, 0, cancellation) is { } guest)
        {
            await ShiftAsync(agent, ((DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick) - guest, cancellation);
        }
    }

    private static async Task<long?> ShiftAsync(AgentClient agent, long nanoseconds, CancellationToken cancellation)
    {
        using AgentCommand command = agent.Start(CommandRequest.BuiltIn("shift-clock", nanoseconds.ToString(CultureInfo.InvariantCulture)));
        CapturedCommand result = await command.CaptureAsync(cancellation);
        return long.TryParse(GuestText.OneLine(result.Output), CultureInfo.InvariantCulture, out long now) ? now : null;
    }
}
