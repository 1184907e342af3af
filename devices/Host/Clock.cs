using System.Diagnostics;
using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>Time in nanoseconds.</summary>
internal static class Clock
{
    public const long Microsecond = 1_000;
    public const long Millisecond = 1_000_000;
    public const long Second = 1_000_000_000;

    /// <summary>CLOCK_MONOTONIC, which is what a stopwatch reads on Linux.</summary>
    public static long Now => Stopwatch.GetTimestamp();

    /// <summary>How long the calling thread has had a core. Unlike <see cref="Now"/>, this costs a system call.</summary>
    public static unsafe long ThreadCpuTime()
    {
        timespec time;
        _ = Native.clock_gettime(Native.CLOCK_THREAD_CPUTIME_ID, &time);
        return ((long)time.tv_sec * Second) + time.tv_nsec;
    }

    /// <summary>How often the calling thread has given up its core to wait. This too is a system call.</summary>
    public static unsafe long ThreadSleeps()
    {
        ResourceUsage usage = default;
        _ = Native.getrusage(Native.RUSAGE_THREAD, &usage);
        return usage.VoluntarySwitches;
    }
}
