using MiniVmm.Agent;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;

namespace MiniVmm.Sharing;

/// <summary>The folders that one guest is given, and their servers. Those run in this process, even where the machine runs in the lab.</summary>
internal sealed class HostShares : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly PlacedShare[] _shares;
    private readonly FileServer[] _servers;

    /// <summary>Opens the folders. With <paramref name="bindsThreads"/>, a thread that has served one can open no other file again.</summary>
    public HostShares(PlacedShare[] shares, bool bindsThreads)
    {
        _shares = shares;
        try
        {
            _servers = [.. shares.Select(share => _owned.Add(new FileServer(share.HostPath, share.Kind, ShareLimits.ForOneOf(shares.Length))))];
        }
        catch
        {
            Dispose();
            throw;
        }

        if (bindsThreads && shares.Length > 0 && Landlock.TryCreate(_servers.Select(server => server.Folder)) is { } landlock)
        {
            _owned.Add(landlock);
            Array.ForEach(_servers, server => server.Landlock = landlock);
        }
    }

    public IEnumerable<SharePlan> Devices => _shares.Select((share, index) => new SharePlan(share.Tag, share.HostPath, index));

    /// <summary>In the order of <see cref="Devices"/>.</summary>
    public IReadOnlyList<FileServer> Servers => _servers;

    /// <summary>Those that the servers make, and that a process with no share is not allowed.</summary>
    public IEnumerable<uint> SystemCalls => _servers.Length == 0 ? [] : Enum.GetValues<FileCall>().Cast<uint>();

    /// <summary>Has the guest mount the folders, in which the caller's files are those of <paramref name="user"/>. It refuses a user that the guest lacks.</summary>
    public async Task MountAsync(AgentClient agent, string? user, CancellationToken cancellation)
    {
        if (_shares is [.., { Kind: ShareKind.Root } root])
        {
            // A user who is named has the rights there that the host's own numbers give.
            if (user is null)
            {
                _servers[^1].ShowCallerAs(default);
            }
            await GuestMounts.MountAsync(agent, root.Tag, [], cancellation);
        }

        (uint uid, uint gid) = user is null ? new GuestUser(0, 0) : await GuestUser.FindAsync(agent, user, cancellation);
        List<GuestMount> mounts = [];
        foreach ((PlacedShare share, FileServer server) in _shares.Zip(_servers).Where(pair => pair.First.Kind != ShareKind.Root))
        {
            server.ShowCallerAs(new Owner(uid, gid));
            mounts.Add(new GuestMount(share.Tag, share.GuestPath, share.Kind == ShareKind.ReadOnly));
        }
        await GuestMounts.MountAsync(agent, rootTag: null, mounts, cancellation);
        await (_shares.Length > 0 ? GuestClock.CatchUpAsync(agent, cancellation) : Task.CompletedTask);
    }

    public void Dispose() => _owned.Dispose();
}
