namespace MiniVmm.Bench.Results;

/// <summary>The machine that figures came from.</summary>
/// <param name="Tools">The first line of each outside tool's <c>--version</c>.</param>
internal sealed record HostDescription(string Cpu, int Cores, string Kernel, bool IsVirtual, IReadOnlyList<string> Tools, DateOnly Date)
{
    public static async Task<HostDescription> ReadAsync(IEnumerable<string> tools, CancellationToken cancellation)
    {
        string[] versions = await Task.WhenAll(tools.Select(tool => HostTool.RunAsync([HostTool.Locate(tool), "--version"], cancellation)));
        string[] cpuInfo = File.ReadAllLines("/proc/cpuinfo");
        string Field(string name) => cpuInfo.FirstOrDefault(line => line.StartsWith(name, StringComparison.Ordinal))?.Split(':', 2)[1].Trim() ?? "unknown";
        return new HostDescription(
            Field("model name"),
            Environment.ProcessorCount,
            File.ReadAllText("/proc/sys/kernel/osrelease").Trim(),
            Field("flags").Split(' ').Contains("hypervisor"),
            [.. versions.Select(version => version.Split('\n', '(')[0].Trim())],
            DateOnly.FromDateTime(DateTime.UtcNow));
    }

    public string Summary() =>
        $"{Cpu}, {Cores} cores{(IsVirtual ? " of a virtual machine" : "")}, Linux {Kernel}; {string.Join("; ", Tools)}; {Date:O}.";

    /// <summary>Short enough to go under a chart's title, so that a chart never travels without it.</summary>
    public string Place(bool emulated) =>
        emulated ? "In the lab (QEMU emulating a KVM host): emulated times, real exit counts" : $"{Cpu}, {Cores} cores";
}
