namespace MiniVmm.Bench;

/// <summary>Something that a benchmark measures.</summary>
/// <param name="Key">Its name in the JSON file.</param>
/// <param name="Heading">Its name in tables and charts.</param>
internal sealed record Metric(string Key, string Heading, bool MoreIsBetter = false)
{
    public static readonly Metric Iops = new("iops", "IOPS", MoreIsBetter: true);
    public static readonly Metric Rate = new("items_per_second", "a second", MoreIsBetter: true);
    public static readonly Metric WallTime = new("wall_ms", "wall ms");
    public static readonly Metric AllExits = new("exits", "exits");
    public static readonly Metric P50 = new("p50_us", "p50 µs");
    public static readonly Metric P99 = new("p99_us", "p99 µs");
    public static readonly Metric P999 = new("p999_us", "p99.9 µs");
    public static readonly Metric Exits = new("exits_per_request", "exits/request");
    public static readonly Metric Cpu = new("cpu_us_per_request", "CPU µs/request");
    public static readonly Metric LoopRate = new("loops_per_second", "loops/s", MoreIsBetter: true);
    public static readonly Metric IdleCpu = new("idle_cpu_percent", "% of a core");
    public static readonly Metric TimeToInit = new("init_ms", "ms to init");
    public static readonly Metric Resident = new("resident_mib", "resident MiB");
    public static readonly Metric Anonymous = new("anonymous_mib", "of which anonymous");

    /// <summary>In column order. The first that an experiment has is its main result.</summary>
    public static readonly IReadOnlyList<Metric> All = [Iops, Rate, WallTime, AllExits, P50, P99, P999, Exits, Cpu, LoopRate, IdleCpu, TimeToInit, Resident, Anonymous];
}
