using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Host;

/// <summary>System calls for which Tmds.LibC has no wrapper, by their x86-64 numbers.</summary>
internal static class SystemCalls
{
    public const int Ioctl = 16, Clone = 56, Capget = 125, Capset = 126, Setpriority = 141, SchedSetscheduler = 144, Prctl = 157;
    public const int Gettid = 186, Tgkill = 234, Mbind = 237, Seccomp = 317, Clone3 = 435;
}

/// <summary>This process's threads, as the kernel knows them.</summary>
internal static class Threads
{
    public static int CurrentId => (int)syscall(SystemCalls.Gettid);

    public static void Signal(int threadId, int signal) => _ = syscall(SystemCalls.Tgkill, Environment.ProcessId, threadId, signal);

    /// <summary>Sets the calling thread's nice value: on Linux, "process 0" is the thread alone.</summary>
    public static bool TrySetNice(int nice) => (int)syscall(SystemCalls.Setpriority, 0, 0, nice) == 0;

    /// <summary>Puts the calling thread ahead of all ordinary ones, or back among them.</summary>
    public static unsafe bool TrySetRealTime(bool isRealTime)
    {
        const int Ordinary = 0, FirstInFirstOut = 1;
        int priority = isRealTime ? 1 : 0;
        return (int)syscall(SystemCalls.SchedSetscheduler, 0, isRealTime ? FirstInFirstOut : Ordinary, &priority) == 0;
    }
}
