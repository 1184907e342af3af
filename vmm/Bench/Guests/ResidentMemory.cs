using System.Diagnostics;
using System.Globalization;

namespace MiniVmm.Bench.Guests;

/// <summary>A VMM's memory beyond its guest's RAM, from the kernel's account of each mapping.</summary>
internal static class ResidentMemory
{
    public static (Metric, double)[] Of(Process vmm) => Of(File.ReadAllLines($"/proc/{vmm.Id}/smaps"));

    /// <summary>The resident figure includes code that the VMM shares with other processes; the anonymous one is its own.</summary>
    public static (Metric, double)[] Of(string[] smaps)
    {
        IEnumerable<string[]> Words(string field) => smaps
            .Where(line => line.StartsWith($"{field}:", StringComparison.Ordinal))
            .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries));
        IEnumerable<long> KiB(string field) => Words(field).Select(words => long.Parse(words[1], CultureInfo.InvariantCulture));

        // A warm guest's RAM is many mappings. Both VMMs mark all of it, and nothing else, as not to be copied by a fork.
        var mappings = KiB("Rss").Zip(KiB("Anonymous"), Words("VmFlags")).Where(each => !each.Third.Contains("dc")).Select(each => (Resident: each.First, Anonymous: each.Second)).ToList();
        return [(Metric.Resident, mappings.Sum(mapping => mapping.Resident) / 1024.0), (Metric.Anonymous, mappings.Sum(mapping => mapping.Anonymous) / 1024.0)];
    }
}
