using MiniVmm.Agent;

namespace MiniVmm.Sharing;

/// <summary>Makes the root's own init process 1 of a guest that is set up. The guest's end is <c>guestkit/init/agent/own_init.c</c>.</summary>
internal static class OwnInit
{
    public static bool IsName(string init) => init is "systemd" or ['/', ..] && !init.Contains('\0');

    /// <summary>Call it before anything is copied in, so that the units among the copies are not taken for the host's.</summary>
    public static Task PrepareAsync(AgentClient agent, string init, bool isOnHostRoot, PlacedShare[] shares, CancellationToken cancellation)
    {
        var request = CommandRequest.BuiltIn(["prepare-systemd", init, isOnHostRoot ? "host" : "other", .. shares.Select(share => share.GuestPath)]);
        return SetUpStep.RunAsync(agent, "prepare for systemd", request, cancellation);
    }

    /// <summary>Returns once systemd has booted, even if a unit failed. Another init cannot tell, and is not waited for.</summary>
    public static async Task BootAsync(AgentClient agent, string init, CancellationToken cancellation)
    {
        await agent.StartOwnInitAsync(init, cancellation);
        using AgentCommand waiting = agent.Start(CommandRequest.BuiltIn("await-systemd", init));
        CapturedCommand result = await waiting.CaptureAsync(cancellation);
        if (GuestText.OneLine(result.Output) is not ("running" or "degraded") and var state)
        {
            string cause = state == "" ? GuestText.OneLine(result.Error) : $"its state is '{state}'.";
            throw new MiniVmmException($"The guest's systemd did not finish booting: {cause} --verbose shows its log.");
        }
    }
}
