using System.Globalization;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Placement;

/// <summary>A CPU that this process may use.</summary>
/// <param name="Id">Linux's number for it.</param>
/// <param name="Node">Its NUMA node.</param>
/// <param name="Sibling">0 for the first hardware thread of its core.</param>
/// <param name="Cache">The first CPU under the same L3 cache.</param>
/// <param name="IsSlow">An efficiency core.</param>
internal readonly record struct HostCpu(int Id, int Node, int Sibling = 0, int Cache = 0, bool IsSlow = false);

/// <summary>What this process has of the host.</summary>
/// <param name="Cpus">Those within its affinity.</param>
/// <param name="Nodes">The NUMA nodes that have memory.</param>
/// <param name="Quota">How many CPUs it can keep busy, under its affinity and its cgroup's quota.</param>
internal sealed record HostTopology(IReadOnlyList<HostCpu> Cpus, IReadOnlyList<int> Nodes, int Quota)
{
    public static HostTopology Read() => Read("/sys/devices", CpuSet.Allowed());

    public static HostTopology Read(string devices, int[] allowed)
    {
        string Of(int cpu, string file) => $"{devices}/system/cpu/cpu{cpu}/{file}";
        var nodes = List($"{devices}/system/node/online").Select(node => (Id: node, Cpus: List($"{devices}/system/node/node{node}/cpulist"))).ToList();

        // Intel names its efficiency cores. AMD's compact ones show only in their top speed, which among equals differs by under a tenth.
        int[] atoms = List($"{devices}/cpu_atom/cpus");
        long[] speeds = [.. allowed.Select(cpu => long.TryParse(KernelText.Read(Of(cpu, "cpufreq/cpuinfo_max_freq")), CultureInfo.InvariantCulture, out long speed) ? speed : 0)];
        long slow = speeds.Max() * 4 / 5;
        IEnumerable<HostCpu> cpus = allowed.Select((cpu, index) => new HostCpu(
            cpu,
            nodes.Find(node => node.Cpus.Contains(cpu)).Id,
            List(Of(cpu, "topology/thread_siblings_list")).Count(sibling => sibling < cpu),
            List(Of(cpu, "cache/index3/shared_cpu_list")).FirstOrDefault(-1),
            atoms.Contains(cpu) || speeds[index] < slow));
        return new HostTopology([.. cpus], [.. List($"{devices}/system/node/has_memory").DefaultIfEmpty(0)], Environment.ProcessorCount);
    }

    /// <summary>The node's CPUs; or all of them, given no node or one where this process has none.</summary>
    public IReadOnlyList<HostCpu> CpusNear(int? node) => Cpus.Where(cpu => cpu.Node == node).ToList() is [_, ..] near ? near : Cpus;

    /// <summary>The node of the first disk whose storage controller has one.</summary>
    public int? NodeOfFirst(IEnumerable<DiskSpec> disks) =>
        Nodes.Count == 1 ? null : disks.Select(disk => disk.Path is null ? null : NodeOfFile(disk.Path)).FirstOrDefault(node => node is not null);

    /// <summary>Looks upwards from a block device's folder in sysfs, and through RAID and device-mapper to the first device beneath.</summary>
    public static int? NodeOfDevice(string link)
    {
        if (!Directory.Exists(link))
        {
            return null;
        }

        for (string? folder = Directory.ResolveLinkTarget(link, returnFinalTarget: true)?.FullName ?? link; folder is not null; folder = Path.GetDirectoryName(folder))
        {
            if (int.TryParse(KernelText.Read($"{folder}/numa_node"), CultureInfo.InvariantCulture, out int node) && node >= 0)
            {
                return node;
            }

            if (Directory.Exists($"{folder}/slaves") && Directory.EnumerateDirectories($"{folder}/slaves").Order().FirstOrDefault() is { } lower)
            {
                return NodeOfDevice(lower);
            }
        }

        return null;
    }

    private static unsafe int? NodeOfFile(string path)
    {
        statx status;
        fixed (byte* name = Descriptor.CString(path))
        {
            if (statx(AT_FDCWD, name, 0, STATX_TYPE, &status) != 0)
            {
                return null;
            }
        }

        return NodeOfDevice(S_ISBLK(status.stx_mode)
            ? $"/sys/dev/block/{status.stx_rdev_major}:{status.stx_rdev_minor}"
            : $"/sys/dev/block/{status.stx_dev_major}:{status.stx_dev_minor}");
    }

    private static int[] List(string path) => KernelText.Read(path) is [_, ..] text ? CpuSet.Parse(text, path) : [];
}
