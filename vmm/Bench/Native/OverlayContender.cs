using MiniVmm.Bench.Results;

namespace MiniVmm.Bench.Native;

/// <summary><c>minivmm serve</c> on the cached file as a container would have it: in the upper layer of an overlayfs.</summary>
internal sealed record OverlayContender() : ServerContender("on overlayfs")
{
    // The kernel leaves a folder in "work" that its owner could not remove.
    private const string Mount = """
        cd "$0"; mkdir -p lower upper work merged; ln -f "$1" upper/disk.img; shift
        mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged; chmod 700 work/work; exec "$@"
        """;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        try
        {
            await HostTool.RunAsync(OnOverlay(testbed, "true"), cancellation);
        }
        catch (MiniVmmException)
        {
            Progress.Show("overlayfs is left out: this user cannot mount one on that storage");
            return [];
        }
        return await base.MeasureAsync(testbed, workloads, cancellation);
    }

    protected override string[] Command(Testbed testbed, string socket) =>
        OnOverlay(testbed, HostTool.MiniVmm, "serve", "--socket", socket, "--disk", "merged/disk.img");

    private static string[] OnOverlay(Testbed testbed, params string[] command) =>
        ["unshare", "--map-root-user", "--mount", "sh", "-ec", Mount, testbed.OnStorage(""), NativeDisk.Cached.Image(testbed), .. command];
}
