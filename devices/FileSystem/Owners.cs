using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.FileSystem;

internal readonly record struct Owner(uint Uid, uint Gid);

/// <summary>
/// Who owns each file, as the guest sees it. On the host, all that the guest makes is the caller's, and no owner ever changes.
/// So the guest's own choices are kept here, for as long as it runs.
/// </summary>
internal sealed class Owners(int limit)
{
    private readonly Owner _caller = new(geteuid(), getegid());
    private readonly Dictionary<FileIdentity, Owner> _chosen = [];

    /// <summary>Who stands for the caller in the guest. Null shows the host's own numbers.</summary>
    public Owner? CallerAs { get; set; }

    public Owner Of(in FileStatus file) => _chosen.Count > 0 && _chosen.TryGetValue(file.Identity, out Owner chosen) ? chosen : Usual(file);

    /// <summary>False if too many files have an owner of their own.</summary>
    public bool TrySet(in FileStatus file, Owner owner)
    {
        Drop(file.Identity);
        return owner == Usual(file) || (_chosen.Count < limit && _chosen.TryAdd(file.Identity, owner));
    }

    public void Drop(in FileIdentity file) => _chosen.Remove(file);

    private Owner Usual(in FileStatus file) => CallerAs is { } shown
        ? new Owner(file.Uid == _caller.Uid ? shown.Uid : file.Uid, file.Gid == _caller.Gid ? shown.Gid : file.Gid)
        : new Owner(file.Uid, file.Gid);
}
