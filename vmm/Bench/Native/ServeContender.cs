using MiniVmm.Devices.Host;

namespace MiniVmm.Bench.Native;

/// <summary><c>minivmm serve</c>, with its defaults or with one <c>--tune</c> setting.</summary>
internal sealed record ServeContender(NativeDisk Disk, string? Tuning = null) : ServerContender(Tuning ?? Ours)
{
    public const string Ours = "minivmm serve";

    protected override string[] Command(Testbed testbed, string socket)
    {
        DiskSpec spec = Disk == NativeDisk.Null
            ? DiskSpec.Null(NativeDisk.SizeMiB * Sizes.MiB)
            : DiskSpec.File(Disk.Image(testbed)) with { Direct = Disk == NativeDisk.Direct };
        return [HostTool.MiniVmm, "serve", "--socket", socket, "--disk", spec.ToString(), .. Tuning is null ? [] : (string[])["--tune", Tuning]];
    }
}
