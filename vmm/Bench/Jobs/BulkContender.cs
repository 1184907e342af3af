using System.Diagnostics;

namespace MiniVmm.Bench.Jobs;

/// <summary>Times whole warm runs with no KVM that move many bytes between the guest and a file of the host's.</summary>
/// <param name="UsesShare">Or else they use the command's standard streams.</param>
internal sealed record BulkContender(bool UsesShare) : Contender(UsesShare ? Share : "standard streams")
{
    public const string Share = "a share";
    public const string Out = "256 MiB out of the guest";
    public const string In = "256 MiB into it";

    private const int Mebibytes = 256;

    public override bool NeedsKvm => false;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        string folder = Path.GetDirectoryName(Testbed.Filled(testbed.OnStorage("in"), Mebibytes))!;
        string write = $"dd if=/dev/zero bs=1M count={Mebibytes}";
        const string Read = "dd of=/dev/null bs=1M";

        await TimeAsync("true", folder, testbed, cancellation);
        double writing = await TimeAsync(UsesShare ? $"{write} of=out" : $"{write} >out", folder, testbed, cancellation);
        double reading = await TimeAsync(UsesShare ? $"{Read} if=in" : $"{Read} <in", folder, testbed, cancellation);
        File.Delete(Path.Join(folder, "out"));
        return [Sample.Of(Name, Out, [(Metric.WallTime, writing)]), Sample.Of(Name, In, [(Metric.WallTime, reading)])];
    }

    /// <summary>The host's shell reads <paramref name="command"/>, so a redirection is outside the guest. Both contenders have the share.</summary>
    private static async Task<double> TimeAsync(string command, string folder, Testbed testbed, CancellationToken cancellation)
    {
        string[] run = [.. MiniVmmJobs.Run(testbed), "--share", ".:/work", "--workdir", "/work", "--"];
        var clock = Stopwatch.StartNew();
        await HostTool.RunAsync(["env", "-C", folder, "sh", "-c", $"exec \"$@\" {command}", "sh", .. run], cancellation);
        return clock.Elapsed.TotalMilliseconds;
    }
}
