using System.Diagnostics;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Guests;

/// <summary>Times a whole <c>minivmm run --disk data.img -- true</c>.</summary>
/// <param name="Name">Its name in the results.</param>
/// <param name="Boot">The value of <c>MINIVMM_BOOT</c>.</param>
internal sealed record TimedRunContender(string Name, string Boot = "auto") : Contender(Name)
{
    public const string Run = "run --disk data.img -- true";

    /// <summary>Whether each round finds no saved state.</summary>
    public bool IsFirstRun { get; init; }

    /// <summary>If not, it enters a lab of its own, and its saved states are its own.</summary>
    public bool OnKvm { get; init; }

    public string[] MoreOptions { get; init; } = [];

    public override bool NeedsKvm => OnKvm;

    public static string Image(Testbed testbed) => Testbed.Filled(testbed.OnStorage("data.img"), GuestSetup.DiskMiB);

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        string cache = testbed.OnStorage(IsFirstRun ? "empty-cache" : "cache");
        string[] minivmm = ["env", .. OnKvm ? (string[])[] : [$"MINIVMM_KIT={cache}"], $"MINIVMM_BOOT={Boot}", HostTool.MiniVmm];
        string image = OnKvm ? Testbed.Filled(testbed.InMemory("data.img"), GuestSetup.DiskMiB) : Image(testbed);
        string[] run =
        [
            .. minivmm, "run", "--lab", OnKvm ? "never" : "always", "--memory", $"{GuestSetup.MemoryMiB}", "--disk", image,
            .. testbed.Plan.Kernel is { } kernel ? ["--kernel", kernel] : (string[])[], .. MoreOptions, "--", "true",
        ];
        if (!OnKvm && !Directory.Exists(cache))
        {
            var kit = new GuestKit(Progress.Log);
            await kit.BuildAsync(cancellation);
            Directory.CreateSymbolicLink(Path.Join(Directory.CreateDirectory(cache).FullName, Path.GetFileName(kit.Folder)), kit.Folder);
        }

        if (Boot != "cold" && !IsFirstRun)
        {
            await HostTool.RunAsync(run, cancellation);
        }

        var clock = Stopwatch.StartNew();
        await HostTool.RunAsync(run, cancellation);
        TimeSpan taken = clock.Elapsed;
        if (IsFirstRun)
        {
            await HostTool.RunAsync([.. minivmm, "kit", "--prune"], cancellation);
        }

        return [Sample.Of(Name, Run, [(Metric.WallTime, taken.TotalMilliseconds)])];
    }
}
