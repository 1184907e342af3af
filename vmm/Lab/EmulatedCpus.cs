using MiniVmm.Devices.Host;

namespace MiniVmm.Lab;

/// <summary>
/// Keeps the lab's CPUs on different host cores. They wake each other all the time, so the host's scheduler likes to
/// put them on one. A poller and its guest would then take turns, while each believed that it had a core of its own.
/// </summary>
internal static class EmulatedCpus
{
    /// <summary>Deals the host's cores out among the <paramref name="threads"/> of the working CPUs. CPU 0 does no work.</summary>
    public static void KeepApart(int[] threads)
    {
        int[] cores = CpuSet.Allowed();
        int count = threads.Length - 1;
        try
        {
            for (int cpu = 1; cpu <= count && count <= cores.Length; cpu++)
            {
                CpuSet.Pin(threads[cpu], [.. cores.Where((_, index) => index % count == cpu - 1)]);
            }
        }
        catch (MiniVmmException)
        {
            // A thread has just ended. The lab works without this, and its health is watched elsewhere.
        }
    }
}
