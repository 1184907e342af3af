using System.Net.Sockets;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Links;

namespace MiniVmm.Links;

/// <summary>The links that one guest is on. Their ports run in this process, even where the machine runs in the lab.</summary>
internal sealed class HostLinks : IDisposable
{
    private readonly Disposables _owned = new();
    private readonly Membership[] _memberships;

    /// <param name="names">The links'. With none, this does nothing at all.</param>
    /// <param name="guest">What the others call the guest, if it has a name.</param>
    /// <param name="hasNetwork">Whether it also has a card that leads to the host's network.</param>
    /// <param name="usersFolder">In place of this user's usual one.</param>
    public HostLinks(IReadOnlyList<string> names, string? guest, bool hasNetwork, string? usersFolder = null)
    {
        Check(names);
        try
        {
            LinkFolder[] links = [.. names.Select(name => _owned.Add(LinkFolder.Open(name, creates: true, usersFolder)))];
            _memberships = [.. links.Select(link => _owned.Add(new Membership(link, guest, links, hasNetwork)))];
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public IEnumerable<LinkPlan> Devices => _memberships.Select((member, index) => new LinkPlan(member.LinkName, index, member.Address));

    /// <summary>In the order of <see cref="Devices"/>.</summary>
    public IReadOnlyList<Socket> Cards => [.. _memberships.Select(member => member.Card)];

    /// <summary>The guest is being cut, and its links are to keep their faults and its place until it is started again.</summary>
    public void ExpectReturn()
    {
        foreach (Membership member in _memberships)
        {
            member.WillReturn = true;
        }
    }

    public void Dispose() => _owned.Dispose();

    private static void Check(IReadOnlyList<string> names)
    {
        if (names.Count > LinkPlan.MostLinks)
        {
            throw new MiniVmmException($"A guest cannot be on {names.Count} links. Give at most {LinkPlan.MostLinks}.");
        }
        HashSet<string> seen = [];
        foreach (string name in names)
        {
            LinkFolder.CheckName(name);
            if (!seen.Add(name))
            {
                throw new MiniVmmException($"The link '{name}' is given twice. A guest has one card on a link, so leave one out.");
            }
        }
    }
}
