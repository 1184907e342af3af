using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.FileSystem;

/// <summary>What the host's table of mounts says about a shared folder.</summary>
internal static class HostMounts
{
    private static readonly string[] LocalTypes =
    [
        "ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "zfs", "bcachefs", "tmpfs", "ramfs", "overlay",
        "vfat", "exfat", "ntfs3", "squashfs", "erofs",
    ];

    /// <summary>
    /// Whether a file at or under the path may report a failed write only when it is closed, as on NFS.
    /// </summary>
    public static bool MayFailAtClose(string path)
    {
        try
        {
            return MayFailAtClose(RealPath.Of(path), File.ReadLines("/proc/self/mounts"));
        }
        catch (Exception failure) when (failure is IOException or UnauthorizedAccessException)
        {
            return true;
        }
    }

    /// <inheritdoc cref="MayFailAtClose(string)"/>
    public static bool MayFailAtClose(string realPath, IEnumerable<string> mounts)
    {
        string folder = WithSlash(realPath);
        int longest = 0;
        bool liesOnLocal = false;
        foreach (string mount in mounts)
        {
            if (mount.Split(' ') is not [_, string escapedPoint, string type, ..])
            {
                continue;
            }
            string point = WithSlash(Unescape(escapedPoint));
            bool isLocal = LocalTypes.Contains(type);
            if (folder.StartsWith(point, StringComparison.Ordinal))
            {
                if (point.Length >= longest)
                {
                    longest = point.Length;
                    liesOnLocal = isLocal;
                }
            }
            else if (!isLocal && point.StartsWith(folder, StringComparison.Ordinal))
            {
                return true;
            }
        }
        return !liesOnLocal;
    }

    private static string WithSlash(string path) => path.EndsWith('/') ? path : path + '/';

    private static string Unescape(string path) =>
        path.Replace(@"\040", " ").Replace(@"\011", "\t").Replace(@"\012", "\n").Replace(@"\134", @"\");
}
