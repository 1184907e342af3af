using System.Diagnostics;
using System.Globalization;

namespace MiniVmm.Bench.Guests;

/// <summary>A VMM's memory beyond its guest's RAM, from the kernel's account of each mapping.</summary>
internal static class ResidentMemory
{
    private const long GuestKiB = GuestSetup.MemoryMiB * 1024L;

    public static (Metric, double)[] Of(Process vmm) => Of(File.ReadAllLines($"/proc/{vmm.Id}/smaps"));

    /// <summary>The resident figure includes code that the VMM shares with other processes; the anonymous one is its own.</summary>
    public static (Metric, double)[] Of(string[] smaps)
    {
        IEnumerable<long> KiB(string field) => smaps
            .Where(line => line.StartsWith($"{field}:", StringComparison.Ordinal))
            .Select(line => long.Parse(line.Split(' ', StringSplitOptions.RemoveEmptyEntries)[1], CultureInfo.InvariantCulture));

        // Runtimes reserve vast ranges that they hardly touch, so size alone does not single out the guest's.
        var mappings = KiB("Size").Zip(KiB("Rss"), KiB("Anonymous")).Select(sizes => (Size: sizes.First, Resident: sizes.Second, Anonymous: sizes.Third)).ToList();
        mappings.Remove(mappings.Where(mapping => mapping.Size >= GuestKiB).MaxBy(mapping => mapping.Resident));
        return [(Metric.Resident, mappings.Sum(mapping => mapping.Resident) / 1024.0), (Metric.Anonymous, mappings.Sum(mapping => mapping.Anonymous) / 1024.0)];
    }
}
