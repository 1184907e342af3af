using System.Globalization;
using MiniVmm.Devices.Host;

namespace MiniVmm.Lab;

/// <summary>
/// Keeps the lab's CPUs on different host cores. They wake each other all the time, so the host's scheduler likes to
/// put them on one. A poller and its guest would then take turns, while each believed that it had a core of its own.
/// </summary>
internal static class EmulatedCpus
{
    /// <summary>Deals the host's cores out among CPUs 1 to <paramref name="count"/>. CPU 0 does no work.</summary>
    public static void KeepApart(int emulator, int count)
    {
        int[] cores = CpuSet.Allowed();
        if (cores.Length < count)
        {
            return;
        }

        try
        {
            foreach (string thread in Directory.GetDirectories($"/proc/{emulator}/task"))
            {
                if (File.ReadAllText($"{thread}/comm").Split(' ', '/') is ["CPU", var number and not "0", ..])
                {
                    int cpu = int.Parse(number, CultureInfo.InvariantCulture);
                    CpuSet.Pin(int.Parse(Path.GetFileName(thread), CultureInfo.InvariantCulture), [.. cores.Where((_, index) => index % count == cpu - 1)]);
                }
            }
        }
        catch (Exception error) when (error is IOException or MiniVmmException)
        {
            // A thread has just ended. The lab works without this, and its health is watched elsewhere.
        }
    }
}
