namespace MiniVmm.Cli.Bench.Results;

/// <summary>Something that a benchmark measures.</summary>
/// <param name="Key">Its name in the JSON file.</param>
/// <param name="Heading">Its name in tables and charts.</param>
internal sealed record Metric(string Key, string Heading, bool MoreIsBetter = false)
{
    public static readonly Metric Iops = new("iops", "IOPS", MoreIsBetter: true);
    public static readonly Metric P50 = new("p50Us", "p50 µs");
    public static readonly Metric P99 = new("p99Us", "p99 µs");
    public static readonly Metric P999 = new("p999Us", "p99.9 µs");
    public static readonly Metric Exits = new("exitsPerRequest", "exits/request");
    public static readonly Metric Cpu = new("cpuUsPerRequest", "CPU µs/request");
    public static readonly Metric LoopRate = new("loopsPerSecond", "loops/s", MoreIsBetter: true);
    public static readonly Metric IdleCpu = new("idleCpuPercent", "% of a core");
    public static readonly Metric TimeToInit = new("initMs", "ms to init");
    public static readonly Metric Resident = new("residentMiB", "resident MiB");
    public static readonly Metric Anonymous = new("anonymousMiB", "of which anonymous");

    /// <summary>In column order. The first that an experiment has is its main result.</summary>
    public static readonly IReadOnlyList<Metric> All = [Iops, P50, P99, P999, Exits, Cpu, LoopRate, IdleCpu, TimeToInit, Resident, Anonymous];
}
