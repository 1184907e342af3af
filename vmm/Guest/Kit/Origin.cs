using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>What an <see cref="Origin"/> gave.</summary>
/// <param name="Sha256">Of all of it.</param>
/// <param name="Files">Each is laid over those before it.</param>
/// <param name="ImageConfig">The path of a container image's settings. The files are then its layers.</param>
internal sealed record Fetched(string Sha256, IReadOnlyList<string> Files, string? ImageConfig = null);

/// <summary>Somewhere that a kernel or a root comes from: a file, an address or a container image.</summary>
internal abstract class Origin
{
    /// <summary>How messages name it. It holds no password.</summary>
    public abstract string Shown { get; }

    /// <summary>Is the same for one origin from any folder.</summary>
    public abstract string Key { get; }

    /// <summary>Whether fetching it takes the network.</summary>
    public abstract bool IsRemote { get; }

    /// <summary>What <see cref="Fetched.Sha256"/> will be, if the user has said so.</summary>
    public virtual string? Sha256 => null;

    /// <summary>Finds out cheaply whether it has changed.</summary>
    /// <returns>Text that changes when the content does, or null if only fetching it can tell.</returns>
    /// <exception cref="MiniVmmException">It is out of reach.</exception>
    public abstract Task<string?> ReadVersionAsync(CancellationToken cancellation);

    /// <summary>Fetches it, and checks what can be checked. What it writes goes into <paramref name="folder"/>.</summary>
    public abstract Task<Fetched> FetchAsync(string folder, CancellationToken cancellation);

    /// <summary>The time of a file's last change cannot be set back, as that of its last write can.</summary>
    protected static string VersionOfFile(string path) => HostFiles.Status(path, followLink: true) is { } file
        ? $"{(ulong)file.st_ino} {(long)file.st_size} {(long)file.st_ctim.tv_sec} {(long)file.st_ctim.tv_nsec}"
        : throw new MiniVmmException($"Cannot open '{path}': {Errno.Describe(Errno.Last)}. Check its path.");
}
