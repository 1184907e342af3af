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
        using AgentCommand command = agent.Start(CommandRequest.BuiltIn("shift-clock"));
        byte[] guest = new byte[sizeof(long)];
        if (await command.Output.ReadAtLeastAsync(guest, guest.Length, throwOnEndOfStream: false, cancellation) == guest.Length)
        {
            long host = (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
            await command.Input.WriteAsync(BitConverter.GetBytes(host - BitConverter.ToInt64(guest)), cancellation);
        }

        await command.Exited.WaitAsync(cancellation);
    }
}
