using MiniVmm.Agent;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.NineP;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Sharing;

/// <summary>The folders that one guest is given, and their servers. Those run in this process, even where the machine runs in the lab.</summary>
internal sealed partial class HostShares : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly PlacedShare[] _shares;
    private readonly FileServer[] _servers;
    private readonly RootFolder? _root;

    /// <summary>Opens the folders. With <paramref name="bindsThreads"/>, a thread that has served one can open no other file again.</summary>
    /// <remarks>With a <paramref name="root"/>, which it borrows, the last share is that folder.</remarks>
    public HostShares(PlacedShare[] shares, bool bindsThreads, RootFolder? root = null)
    {
        _shares = shares;
        _root = root;
        try
        {
            _servers = [.. shares.Select(share => _owned.Add(new FileServer(share.HostPath, share.Kind, LimitsOf(share))))];
            Servers = _root is null ? _servers : [.. _servers[..^1], _root.Around(_servers[^1])];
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
    public IReadOnlyList<IFileServer> Servers { get; }

    /// <summary>Describes each place that has not taken a write which the guest had already counted as done.</summary>
    public IEnumerable<string> WithLoss
    {
        get
        {
            foreach ((PlacedShare share, FileServer server) in _shares.Zip(_servers))
            {
                if (server.HasLostWrites)
                {
                    yield return $"mapped files in '{share.HostPath}'";
                }
            }

            if (_root is { HasLostWrites: true })
            {
                yield return $"its scratch files in '{PrivateFolder.Parent}'";
            }
        }
    }

    /// <summary>Those that the servers make, and that a process with no share is not allowed.</summary>
    public IEnumerable<uint> SystemCalls => _servers.Length == 0 ? [] : Enum.GetValues<FileCall>().Cast<uint>();

    /// <summary>A share's device becomes one for a kernel that has no virtio-fs. Any other stays as it is.</summary>
    public DevicePlan OverNineP(DevicePlan device) => device is SharePlan share
        ? new NinePSharePlan(share.Tag, share.Name, share.Number, MostFids: LimitsOf(_shares[share.Number]).Nodes)
        : device;

    /// <summary>Has the guest mount the folders, in which the caller's files are those of <paramref name="user"/>. It refuses a user that the guest lacks.</summary>
    public async Task MountAsync(AgentClient agent, string? user, CancellationToken cancellation)
    {
        if (_root is not null)
        {
            // A user who is named has the rights there that the host's own numbers give.
            if (user is null)
            {
                _servers[^1].ShowCallerAs(default);
            }

            await _root.EnterAsync(agent, _shares, cancellation);
        }

        GuestUser owner = user is null ? new GuestUser(0, 0) : await GuestUser.FindAsync(agent, user, cancellation);
        if (_root is not null && owner.Uid != 0)
        {
            await _root.AdmitAsync(agent, owner, cancellation);
        }

        await MountFoldersAsync(agent, new Owner(owner.Uid, owner.Gid), cancellation);
        if (_shares.Length > 0)
        {
            await GuestClock.CatchUpAsync(agent, cancellation);
        }
    }

    public void Dispose() => _owned.Dispose();

    private ShareLimits LimitsOf(PlacedShare share)
    {
        var limits = ShareLimits.ForOneOf(_shares.Length);
        return _root is not null && share.Kind == ShareKind.Root ? limits.ForRootOf(_root.GuestMemoryBytes) : limits;
    }

    /// <summary>They are named over the channel, so that a guest's boot does not depend on them.</summary>
    private async Task MountFoldersAsync(AgentClient agent, Owner owner, CancellationToken cancellation)
    {
        List<string> arguments = [];

        // A parent's path is shorter than that of any mount inside it.
        foreach ((PlacedShare share, FileServer server) in _shares.Zip(_servers).OrderBy(pair => pair.First.GuestPath.Length))
        {
            if (share.Kind != ShareKind.Root)
            {
                server.ShowCallerAs(owner);
                arguments.AddRange([share.Tag, share.GuestPath, share.Kind == ShareKind.ReadOnly ? "ro" : "rw"]);
            }
        }

        if (arguments.Count > 0)
        {
            await SetUpStep.RunAsync(agent, "mount a shared folder", CommandRequest.BuiltIn(["mount-shares", .. arguments]), cancellation);
        }
    }
}
