namespace MiniVmm.Bench.Native;

/// <summary>fio straight on the image: no ring, no second process, and no pinning to hold it back.</summary>
/// <param name="Engine">With <c>psync</c> the depth is always 1, which on a cached file is often the fastest.</param>
internal sealed record HostFioContender(NativeDisk Disk, string Engine) : Contender($"{Peer}, {Engine}")
{
    public const string Peer = "fio on the host";

    public override bool NeedsKvm => false;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        string image = Disk.Image(testbed);
        string report = await HostTool.RunAsync(
        [
            HostTool.Locate(HostTool.Fio), .. Fio.CommonOptions, .. Fio.Lasting(testbed.Plan.Duration),
            $"--ioengine={Engine}", $"--direct={(Disk == NativeDisk.Direct ? 1 : 0)}", "--invalidate=0", "--stonewall",
            .. Engine == "io_uring" ? ["--fixedbufs", "--registerfiles"] : (string[])[],
            .. workloads.SelectMany(workload => Fio.Job(workload, image)),
        ], cancellation);
        return [.. workloads.Zip(Fio.Parse(report), (workload, result) => Sample.Of(Name, workload.Name, [.. result.Speed(), (Metric.Cpu, result.CpuUs / result.Requests)]))];
    }
}
