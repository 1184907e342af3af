using MiniVmm.Agent;

namespace MiniVmm.Sharing;

/// <summary>A command that prepares a guest, and whose failure ends the run.</summary>
internal static class SetUpStep
{
    /// <summary>A failure says that the guest cannot do <paramref name="action"/>, and then gives the command's own words.</summary>
    public static async Task<CapturedCommand> RunAsync(AgentClient agent, string action, CommandRequest request, CancellationToken cancellation)
    {
        using AgentCommand command = agent.Start(request);
        CapturedCommand result = await command.CaptureAsync(cancellation).ConfigureAwait(false);
        if (result.Status == 0)
        {
            return result;
        }

        string cause = GuestText.OneLine(result.Error) is { Length: > 0 } words
            ? words
            : $"it ended with status {result.Status}. --verbose shows the kernel's log.";
        throw new MiniVmmException($"The guest cannot {action}: {cause}");
    }
}
