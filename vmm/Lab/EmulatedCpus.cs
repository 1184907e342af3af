using System.Globalization;
using MiniVmm.Devices.Host;

namespace MiniVmm.Lab;

/// <summary>The host's threads that are a lab's working CPUs.</summary>
internal sealed class EmulatedCpus(int emulator, int[] threads)
{
    private readonly int[] _cores = CpuSet.Allowed();

    public int Count => threads.Length;

    /// <summary>
    /// Deals the host's cores out among them. They wake each other all the time, so the host's scheduler likes to put them on one.
    /// A poller and its guest would then take turns, while each believed that it had a core of its own.
    /// </summary>
    public void KeepApart()
    {
        for (int cpu = 0; cpu < Count && Count <= _cores.Length; cpu++)
        {
            Pin(cpu, [.. _cores.Where((_, index) => index % Count == cpu)]);
        }
    }

    /// <summary>Lets each go to whichever core is free.</summary>
    public void SetFree()
    {
        for (int cpu = 0; cpu < Count; cpu++)
        {
            Pin(cpu, _cores);
        }
    }

    /// <summary>For how many nanoseconds one has run, and has waited for a core. Zeros where the host does not say.</summary>
    public (long Ran, long Waited) TimesOf(int cpu)
    {
        string[] fields = KernelText.Read($"/proc/{emulator}/task/{threads[cpu]}/schedstat").Split(' ');
        return fields.Length < 2 ? (0, 0) : (Number(fields[0]), Number(fields[1]));
    }

    /// <summary>For how many nanoseconds the cores that they may use have had nothing to do.</summary>
    public long IdleTime()
    {
        const long Tick = 10 * Clock.Millisecond;
        const int Idle = 4, WaitingForDisks = 5;
        long ticks = 0;
        foreach (string line in File.ReadLines("/proc/stat").Skip(1).TakeWhile(line => line.StartsWith("cpu", StringComparison.Ordinal)))
        {
            string[] fields = line.Split(' ');
            if (_cores.Contains((int)Number(fields[0]["cpu".Length..])))
            {
                ticks += Number(fields[Idle]) + Number(fields[WaitingForDisks]);
            }
        }

        return ticks * Tick;
    }

    private static long Number(string digits) => long.TryParse(digits, CultureInfo.InvariantCulture, out long number) ? number : 0;

    private void Pin(int cpu, int[] cores)
    {
        try
        {
            CpuSet.Pin(threads[cpu], cores);
        }
        catch (MiniVmmException)
        {
            // The thread has just ended. The lab works without this, and its health is watched elsewhere.
        }
    }
}
