using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>A package or an archive on this host.</summary>
internal sealed class FileOrigin(string path) : Origin
{
    public override string Shown => path;

    public override string Key { get; } = RealPath.Of(path);

    public override bool IsRemote => false;

    public override Task<string?> ReadVersionAsync(CancellationToken cancellation) => Task.FromResult<string?>(VersionOfFile(path));

    public override async Task<Fetched> FetchAsync(string folder, CancellationToken cancellation) =>
        new(await Tool.Sha256Async(Key, cancellation).ConfigureAwait(false), [Key]);
}
