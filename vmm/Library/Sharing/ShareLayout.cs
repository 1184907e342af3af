using MiniVmm.Devices.FileSystem;

namespace MiniVmm.Sharing;

/// <summary>One of the host's folders, and where the guest gets it.</summary>
internal sealed record PlacedShare(string Tag, string HostPath, string GuestPath, ShareKind Kind);

/// <summary>Decides where each shared folder goes in the guest, and refuses what cannot be.</summary>
internal static class ShareLayout
{
    /// <summary>The shares in the order given, and then the root. It opens nothing.</summary>
    public static PlacedShare[] Of(IReadOnlyList<ShareSpec> shares, string? root)
    {
        if (shares.Count > ShareLimits.MaxShares)
        {
            throw new MiniVmmException($"A guest cannot have {shares.Count} shares. Give at most {ShareLimits.MaxShares}, or share a folder that holds several.");
        }

        PlacedShare[] placed = [.. shares.Select((share, index) =>
            new PlacedShare(TagOf(share, index), share.HostPath, GuestPathOf(share), share.ReadOnly ? ShareKind.ReadOnly : ShareKind.Writable))];
        if (placed.GroupBy(share => share.GuestPath).FirstOrDefault(same => same.Count() > 1)?.ToList() is [var first, var second, ..])
        {
            throw new MiniVmmException(
                $"Both '{first.HostPath}' and '{second.HostPath}' are shared at {first.GuestPath}. Leave one out, or give it another path, as in HOST:/other.");
        }
        return root is null ? placed : [.. placed, new PlacedShare("root", root, "/", ShareKind.Root)];
    }

    // Init knows a single file by its tag.
    private static string TagOf(ShareSpec share, int index) => File.Exists(share.HostPath) ? $"file{index}" : $"share{index}";

    private static string GuestPathOf(ShareSpec share)
    {
        string path = share.GuestPath ?? share.HostPath;
        if (path.Length == 0 || path.Contains('\0') || share.GuestPath?.StartsWith('/') == false)
        {
            throw Refusal($"'{path}' is no absolute path. Give one, as in {share.HostPath}:/work");
        }

        return Path.TrimEndingDirectorySeparator(Path.GetFullPath(path)) switch
        {
            "/" => throw Refusal($"it would hide the guest's root. Use --root to run on it, or give another path, as in {share.HostPath}:/host"),
            "/dev" or "/proc" or "/sys" when Directory.Exists(share.HostPath) =>
                throw Refusal($"it would hide the guest's own {path}. Give another path, as in {share.HostPath}:/host{path}"),
            string whole => whole,
        };

        MiniVmmException Refusal(string reason) => new($"Share '{share.HostPath}': {reason}.");
    }
}
