using System.Net;
using System.Security.Cryptography;
using MiniVmm.Links;
using MiniVmm.Staying;

namespace MiniVmm;

/// <summary>
/// Guests on a private network of their own, on which they find each other by name. A test can part or slow that network,
/// and cut the guests' power. Disposing of the cluster ends them all. Its methods may be called from several threads at once.
/// </summary>
public sealed class Cluster : IAsyncDisposable
{
    private readonly Dictionary<string, Member> _members = new(StringComparer.OrdinalIgnoreCase);
    private readonly CancellationTokenSource _closing = new();
    private readonly LinkFolder _link = LinkFolder.Open($"cluster-{RandomNumberGenerator.GetHexString(8, lowercase: true)}", creates: true);
    private readonly Lazy<Task> _disposal;

    /// <summary>Makes a network that has no guests yet. Other clusters may use the same names for theirs.</summary>
    public Cluster() => _disposal = new(EndAllAsync);

    /// <summary>The name of its link. <c>minivmm list</c> shows each guest as this, a dot and the guest's name.</summary>
    public string Link => _link.Name;

    /// <summary>The guest of that name, as it was last started.</summary>
    /// <exception cref="MiniVmmException">There is none, or it has not finished starting.</exception>
    public VirtualMachine this[string name] => Find(name).Starting is { IsCompletedSuccessfully: true } started
        ? started.Result
        : throw new MiniVmmException($"The guest '{name}' has not started. Await StartAsync first.");

    /// <summary>Boots a guest on the cluster's network, and returns once it takes commands.</summary>
    /// <param name="name">Its host name, by which the others find it.</param>
    /// <param name="options">As for any guest. The cluster gives it its <see cref="VmOptions.Name"/>, and one more link.</param>
    /// <param name="cancellation">Gives up the start.</param>
    /// <exception cref="MiniVmmException">A guest of that name is running, or this one cannot be started.</exception>
    public Task<VirtualMachine> StartAsync(string name, VmOptions options, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(name);
        ArgumentNullException.ThrowIfNull(options);
        GuestFolder.CheckName(name);
        return Begin(name, options with { Name = $"{Link}.{name}", HostName = name, Links = [Link, .. options.Links] }, cancellation);
    }

    /// <summary>Boots a guest again that was cut or disposed of, with the same options, disks and address.</summary>
    /// <exception cref="MiniVmmException">There is no such guest, or it is running.</exception>
    public Task<VirtualMachine> RestartAsync(string name, CancellationToken cancellation = default) => Begin(name, Find(name).Options, cancellation);

    /// <summary>Where the other guests reach that one. The host cannot.</summary>
    public IPAddress AddressOf(string name)
    {
        _ = this[name];
        return IPAddress.Parse(_link.AddressOf(_link.Table.Find(name)!.Value).ToString());
    }

    /// <summary>
    /// Keeps these groups from reaching each other, in place of any earlier partition. A guest that is in none reaches all.
    /// </summary>
    /// <exception cref="MiniVmmException">There are fewer than two groups, or a guest is unknown or named twice.</exception>
    public void Partition(params string[][] groups)
    {
        ArgumentNullException.ThrowIfNull(groups);
        Give(new LinkOrder { Groups = groups, MayNameEnded = true });
    }

    /// <summary>Holds each frame back for this long, so a round trip takes twice as much more.</summary>
    public void SetDelay(TimeSpan delay) => Give(new LinkOrder { Delay = delay });

    /// <summary>Loses each frame with this chance, from 0 to 1. The seed decides which.</summary>
    public void SetLoss(double chance, int seed = 0) => Give(new LinkOrder { Loss = chance, Seed = seed });

    /// <summary>Ends the partition, the delay and the loss.</summary>
    public void Heal() => Give(new LinkOrder { Heals = true });

    /// <summary>Cuts the power of these guests at one moment, as <see cref="VirtualMachine.CutPowerAsync(int)"/> does for one.</summary>
    /// <exception cref="MiniVmmException">A guest is unknown, or the host could not store what one had sent to its disks.</exception>
    public async Task CutPowerAsync(IEnumerable<string> names, int seed = 0)
    {
        ArgumentNullException.ThrowIfNull(names);
        VirtualMachine[] guests = [.. names.Select(name => this[name]).Distinct()];

        // None may outlive another and see it go. One that cannot be paused has ended already.
        Task pausing = Task.WhenAll(guests.Where(guest => !guest.IsDisposed).Select(guest => guest.PauseAsync()));
        await pausing.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await Task.WhenAll(guests.Select(guest => guest.CutPowerAsync(seed))).ConfigureAwait(false);
    }

    /// <summary>Disposes of every guest, also one that is paused or still starting, and then removes the network.</summary>
    /// <exception cref="MiniVmmException">Writes to some guest's image may be lost. All is freed even so.</exception>
    public ValueTask DisposeAsync() => new(_disposal.Value);

    private static async Task EndAsync(Member member)
    {
        await ((Task)member.Starting).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (member.Starting.IsCompletedSuccessfully)
        {
            await member.Starting.Result.DisposeAsync().ConfigureAwait(false);
        }
    }

    private Member Find(string name)
    {
        lock (_members)
        {
            ObjectDisposedException.ThrowIf(_closing.IsCancellationRequested, this);
            return _members.GetValueOrDefault(name)
                ?? throw new MiniVmmException($"The cluster has no guest named '{name}'. Use those that it has: {string.Join(", ", _members.Keys)}.");
        }
    }

    private Task<VirtualMachine> Begin(string name, VmOptions options, CancellationToken cancellation)
    {
        lock (_members)
        {
            ObjectDisposedException.ThrowIf(_closing.IsCancellationRequested, this);
            Member? earlier = _members.GetValueOrDefault(name);
            if (earlier is { IsOver: false })
            {
                throw new MiniVmmException($"The cluster's guest '{name}' is running. Cut its power or dispose of it first, or choose another name.");
            }
            Task<VirtualMachine> starting = Task.Run(() => BootAsync(earlier, options, cancellation), CancellationToken.None);
            _members[name] = new Member(options, starting);
            return starting;
        }
    }

    private async Task<VirtualMachine> BootAsync(Member? earlier, VmOptions options, CancellationToken cancellation)
    {
        if (earlier is not null)
        {
            // Whoever ended it has heard of any failure.
            await EndAsync(earlier).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellation, _closing.Token);
        return await VirtualMachine.StartAsync(options, either.Token);
    }

    private void Give(LinkOrder order)
    {
        lock (_members)
        {
            ObjectDisposedException.ThrowIf(_closing.IsCancellationRequested, this);
            order.Apply(_link);
        }
    }

    private async Task EndAllAsync()
    {
        Member[] members;
        lock (_members)
        {
            _ = _closing.CancelAsync();
            members = [.. _members.Values];
        }
        try
        {
            await Task.WhenAll(members.Select(EndAsync)).ConfigureAwait(false);
        }
        finally
        {
            _link.Dispose();
        }
    }

    private sealed record Member(VmOptions Options, Task<VirtualMachine> Starting)
    {
        public bool IsOver => Starting.IsCompletedSuccessfully
            ? Starting.Result.IsDisposed || Starting.Result.Monitor.Ended.IsCompleted
            : Starting.IsCompleted;
    }
}
