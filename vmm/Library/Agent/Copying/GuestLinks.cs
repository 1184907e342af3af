using System.Collections.Concurrent;
using Mono.Unix;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// The symbolic links that one guest has had made on the host. A path that the user names is followed as by any
/// other tool, but never through one of these: an earlier copy could have planted it for a later one.
/// </summary>
internal sealed class GuestLinks
{
    private readonly ConcurrentDictionary<(long Device, long Inode), bool> _made = [];

    public void Create(string path, string target)
    {
        File.CreateSymbolicLink(path, target);
        _made[Identity(path)] = true;
    }

    public void RefuseAlong(string fullPath)
    {
        for (string? path = Path.TrimEndingDirectorySeparator(fullPath); path is not null; path = Path.GetDirectoryName(path))
        {
            if (new FileInfo(path).LinkTarget is not null && _made.ContainsKey(Identity(path)))
            {
                throw new IOException($"{path} is a link that came from the guest");
            }
        }
    }

    private static (long, long) Identity(string path)
    {
        var link = new UnixSymbolicLinkInfo(path);
        return (link.Device, link.Inode);
    }
}
