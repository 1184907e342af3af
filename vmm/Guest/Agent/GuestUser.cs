using System.Globalization;

namespace MiniVmm.Agent;

/// <summary>The numbers that a <see cref="CommandRequest.User"/> stands for.</summary>
internal sealed record GuestUser(uint Uid, uint Gid)
{
    /// <summary>Asks the guest, whose root must be the final one.</summary>
    /// <exception cref="MiniVmmException">The root does not list the user or the group.</exception>
    public static async Task<GuestUser> FindAsync(AgentClient agent, string user, CancellationToken cancellation)
    {
        using AgentCommand command = agent.Start(CommandRequest.BuiltIn("ids") with { User = user });
        CapturedCommand result = await command.CaptureAsync(cancellation).ConfigureAwait(false);
        return GuestText.OneLine(result.Output).Split(':') is [var first, var second]
            && uint.TryParse(first, CultureInfo.InvariantCulture, out uint uid) && uint.TryParse(second, CultureInfo.InvariantCulture, out uint gid)
            ? new GuestUser(uid, gid)
            : throw new MiniVmmException($"Cannot run as '{user}': {GuestText.OneLine(result.Error).Replace("minivmm: ", "", StringComparison.Ordinal)}");
    }
}
