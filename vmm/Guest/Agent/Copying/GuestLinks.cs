using System.Collections.Concurrent;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// The symbolic links that one guest has had made on the host. A path that the user names is followed as by any
/// other tool, but never through one of these: an earlier copy could have planted it for a later one.
/// </summary>
internal sealed class GuestLinks
{
    private readonly ConcurrentDictionary<(ulong Device, ulong Inode), bool> _made = [];

    public void Create(string path, string target)
    {
        HostFiles.Link(path, target, symbolic: true);
        _made[LinkAt(path) ?? throw new IOException($"{path} was replaced while it was made")] = true;
    }

    public void RefuseAlong(string fullPath)
    {
        for (string? path = Path.TrimEndingDirectorySeparator(fullPath); path is not null; path = Path.GetDirectoryName(path))
        {
            if (LinkAt(path) is { } link && _made.ContainsKey(link))
            {
                throw new IOException($"{path} is a link that came from the guest");
            }
        }
    }

    private static (ulong, ulong)? LinkAt(string path) =>
        HostFiles.Status(path, followLink: false) is { } status && (status.st_mode & S_IFMT) == S_IFLNK ? (status.st_dev, status.st_ino) : null;
}
