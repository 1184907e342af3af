namespace MiniVmm.Agent;

/// <summary>A virtio-fs device, and the absolute path at which the guest sees it.</summary>
internal sealed record GuestMount(string Tag, string Path, bool ReadOnly);

/// <summary>Has a guest mount the host's folders. They are named over the channel, so its boot does not depend on them.</summary>
internal static class GuestMounts
{
    /// <summary>Call it before any command or copy. It sends nothing if there is nothing to mount.</summary>
    /// <param name="agent">Ready.</param>
    /// <param name="rootTag">Becomes the root, under an overlay that takes the writes. Null keeps the root.</param>
    /// <param name="mounts">In any order.</param>
    /// <param name="cancellation">Leaves the guest half set up.</param>
    public static async Task MountAsync(AgentClient agent, string? rootTag, IReadOnlyCollection<GuestMount> mounts, CancellationToken cancellation)
    {
        if (rootTag is not null)
        {
            await RunAsync(agent, "run on the root folder", CommandRequest.BuiltIn("mount-root", rootTag), cancellation).ConfigureAwait(false);
        }

        if (mounts.Count > 0)
        {
            // A parent's path is shorter than that of any mount inside it.
            IEnumerable<string> words = mounts.OrderBy(mount => mount.Path.Length).SelectMany(mount => new[] { mount.Tag, mount.Path, mount.ReadOnly ? "ro" : "rw" });
            await RunAsync(agent, "mount a shared folder", CommandRequest.BuiltIn(["mount-shares", .. words]), cancellation).ConfigureAwait(false);
        }
    }

    private static async Task RunAsync(AgentClient agent, string action, CommandRequest request, CancellationToken cancellation)
    {
        using AgentCommand command = agent.Start(request);
        CapturedCommand result = await command.CaptureAsync(cancellation).ConfigureAwait(false);
        if (result.Status != 0)
        {
            string cause = GuestText.OneLine(result.Error) is { Length: > 0 } words ? words : $"mounting ended with status {result.Status}. --verbose shows the kernel's log.";
            throw new MiniVmmException($"The guest cannot {action}: {cause}");
        }
    }
}
