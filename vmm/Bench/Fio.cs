using System.Globalization;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace MiniVmm.Bench;

/// <summary>What fio reports for one workload.</summary>
/// <param name="LatencyUs">From submission to completion, by percentile.</param>
/// <param name="CpuUs">The CPU time of fio's own jobs.</param>
internal sealed record FioResult(long Requests, double Iops, Dictionary<double, double> LatencyUs, double CpuUs)
{
    public IEnumerable<(Metric, double)> Speed() =>
        [(Metric.Iops, Iops), (Metric.P50, LatencyUs[50]), (Metric.P99, LatencyUs[99]), (Metric.P999, LatencyUs[99.9])];
}

/// <summary>Builds fio's command line and reads its answer.</summary>
internal static class Fio
{
    /// <summary>Options for every job that follows them.</summary>
    public static string[] CommonOptions =>
    [
        "--output-format=json", "--eta=never", "--thread", "--group_reporting", "--norandommap", "--randrepeat=0", "--disk_util=0",

        // Completion latency alone would hide the time of a request that ends inside its own submission.
        "--lat_percentiles=1", "--percentile_list=1:5:10:20:30:40:50:60:70:80:90:95:99:99.9",
    ];

    /// <summary>One job. It runs beside the job before it, unless <c>--stonewall</c> follows.</summary>
    public static string[] Job(Workload workload, string file) =>
    [
        "--name=job",
        $"--filename={file.Replace(":", "\\:", StringComparison.Ordinal)}",
        $"--rw={(workload.Sequential ? "" : "rand")}{(workload.Writes ? "write" : "read")}",
        $"--bs={workload.BlockKiB}k",
        $"--iodepth={workload.Depth}",
    ];

    public static string[] Lasting(TimeSpan duration) => ["--time_based", $"--runtime={(long)duration.TotalMilliseconds}ms"];

    /// <summary>One result for each group of jobs that ran together.</summary>
    public static IReadOnlyList<FioResult> Parse(string output)
    {
        try
        {
            // fio prints its notices in front of the JSON.
            JsonNode? report = JsonNode.Parse(output[Math.Max(0, output.IndexOf('{', StringComparison.Ordinal))..]);
            return [.. Field(report, "jobs").AsArray().Select(ParseJob)];
        }
        catch (JsonException error)
        {
            throw new MiniVmmException($"Could not read fio's report: {error.Message} The benchmark needs fio 3.20 or newer.");
        }
    }

    private static FioResult ParseJob(JsonNode? job)
    {
        JsonNode side = new[] { Field(job, "read"), Field(job, "write") }.MaxBy(side => (long)Field(side, "total_ios"))!;
        long requests = (long)Field(side, "total_ios");
        if (requests == 0)
        {
            throw new MiniVmmException("fio completed no request in the time given. Raise --duration.");
        }

        var latencyUs = Field(Field(side, "lat_ns"), "percentile").AsObject()
            .ToDictionary(pair => double.Parse(pair.Key, CultureInfo.InvariantCulture), pair => (double)pair.Value! / 1000);
        double busyShare = ((double)Field(job, "usr_cpu") + (double)Field(job, "sys_cpu")) / 100;
        return new FioResult(requests, (double)Field(side, "iops"), latencyUs, busyShare * (double)Field(job, "job_runtime") * 1000);
    }

    private static JsonNode Field(JsonNode? node, string name) => node?[name] ?? throw new JsonException($"It has no \"{name}\".");
}
