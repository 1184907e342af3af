using MiniVmm.Agent;

namespace MiniVmm.Sharing;

/// <summary>
/// The host stamps a shared file with its own time. A guest that took its time from an RTC, in whole seconds, or that has
/// stood still, would find its newest files in the future, and make would warn of it.
/// </summary>
internal static class GuestClock
{
    /// <summary>Leaves the guest's clock ahead of the host's by the time that one answer takes, and never behind.</summary>
    public static Task CatchUpAsync(AgentClient agent, CancellationToken cancellation) =>
        ShiftAsync(agent, guestTime => ToNanoseconds(DateTime.UtcNow - DateTime.UnixEpoch) - guestTime, cancellation);

    public static Task AdvanceAsync(AgentClient agent, TimeSpan time) => ShiftAsync(agent, _ => ToNanoseconds(time), CancellationToken.None);

    private static long ToNanoseconds(TimeSpan time) => time.Ticks * TimeSpan.NanosecondsPerTick;

    /// <summary>The guest says its time, and is told how far to move it. Both are in nanoseconds.</summary>
    private static async Task ShiftAsync(AgentClient agent, Func<long, long> chooseShift, CancellationToken cancellation)
    {
        using AgentCommand command = agent.Start(CommandRequest.BuiltIn("shift-clock"));
        byte[] guestTime = new byte[sizeof(long)];
        if (await command.Output.ReadAtLeastAsync(guestTime, guestTime.Length, throwOnEndOfStream: false, cancellation) == guestTime.Length)
        {
            long shift = chooseShift(BitConverter.ToInt64(guestTime));
            await command.Input.WriteAsync(BitConverter.GetBytes(shift), cancellation);
        }

        await command.Exited.WaitAsync(cancellation);
    }
}
