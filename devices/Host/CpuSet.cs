using System.Globalization;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>Lists of host CPUs, and the calling thread's affinity. In a container or the lab, the CPUs need not count from 0.</summary>
internal static unsafe class CpuSet
{
    private const int MaxCpus = 8192;

    public static int[] Allowed()
    {
        ulong[] mask = new ulong[MaxCpus / 64];
        fixed (ulong* bits = mask)
        {
            Errno.Check(sched_getaffinity(0, MaxCpus / 8, (cpu_set_t*)bits), "read the CPU affinity");
        }
        return [.. Enumerable.Range(0, MaxCpus).Where(cpu => (mask[cpu / 64] & (1UL << cpu)) != 0)];
    }

    public static void PinThisThread(params IReadOnlyList<int> cpus) => Pin(thread: 0, cpus);

    public static void Pin(int thread, IReadOnlyList<int> cpus)
    {
        ulong* mask = stackalloc ulong[MaxCpus / 64];
        foreach (int cpu in cpus)
        {
            mask[cpu / 64] |= 1UL << cpu;
        }
        Errno.Check(sched_setaffinity(thread, MaxCpus / 8, (cpu_set_t*)mask), $"pin a thread to CPU {string.Join(',', cpus)}");
    }

    /// <summary>Reads Linux's list format, such as <c>0-3,8</c>, keeping its order. <paramref name="what"/> names it in the error.</summary>
    public static int[] Parse(string text, string what)
    {
        return [.. text.Split(',').SelectMany(range => range.Split('-').Select(Number).ToArray() switch
        {
            [int only] => [only],
            [int first, int last] when first <= last => Enumerable.Range(first, last - first + 1),
            _ => throw Refusal(),
        }).Distinct()];

        int Number(string digits) =>
            int.TryParse(digits.Trim(), NumberStyles.None, CultureInfo.InvariantCulture, out int cpu) && cpu < MaxCpus ? cpu : throw Refusal();

        MiniVmmException Refusal() => new($"{what}: '{text}' is not a list of CPUs. Give numbers and ranges, such as 2-3,6.");
    }
}
