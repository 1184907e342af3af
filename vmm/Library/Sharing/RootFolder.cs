using System.Globalization;
using Microsoft.Extensions.Logging;
using MiniVmm.Agent;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Sharing;

/// <summary>Has a guest run on one of the host's folders. The guest's end is <c>guestkit/init/rootfolder</c>.</summary>
/// <param name="isHostRoot">Whether the folder is <c>/</c>, which the guest makes into a freshly booted machine.</param>
/// <param name="workingFolder">The guest's path of the folder that commands start in.</param>
/// <param name="log">Is told where scratch files have less room than usual.</param>
internal sealed partial class RootFolder(bool isHostRoot, string workingFolder, ILogger log) : IDisposable
{
    private readonly ScratchDisk? _scratch = ScratchDisk.TryCreate();

    public required long GuestMemoryBytes { get; init; }

    public ScratchDisk? Scratch => _scratch;

    public bool HasLostWrites => _scratch is { HasLostWrites: true };

    /// <summary>Adds the scratch disk to the folder's server.</summary>
    public IFileServer Around(IFileServer folder) => _scratch is null ? folder : new ScratchServer(folder, _scratch, log);

    /// <summary>Call it before anything else is mounted. The last of <paramref name="shares"/> is the root.</summary>
    public async Task EnterAsync(AgentClient agent, PlacedShare[] shares, CancellationToken cancellation)
    {
        string kind = isHostRoot ? "host" : "other";
        string[] inUse = [workingFolder, .. shares.Select(share => share.GuestPath)];
        var request = CommandRequest.BuiltIn(["mount-root", shares[^1].Tag, kind, .. inUse]);
        CapturedCommand result = await SetUpStep.RunAsync(agent, "run on the root folder", request, cancellation);
        if (GuestText.OneLine(result.Output) is { Length: > 0 } notice)
        {
            LogNotice(log, notice);
        }
    }

    /// <summary>On the host's root, lets the user run sudo and containers. An image keeps its own rules.</summary>
    public async Task AdmitAsync(AgentClient agent, GuestUser user, CancellationToken cancellation)
    {
        if (isHostRoot)
        {
            var request = CommandRequest.BuiltIn("admit-user", user.Uid.ToString(CultureInfo.InvariantCulture), user.Gid.ToString(CultureInfo.InvariantCulture));
            await SetUpStep.RunAsync(agent, "prepare for the user", request, cancellation);
        }
    }

    public void Dispose() => _scratch?.Dispose();

    [LoggerMessage(LogLevel.Information, "{Notice}")]
    private static partial void LogNotice(ILogger log, string notice);
}
