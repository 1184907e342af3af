using Tmds.Linux;

namespace MiniVmm.Devices.Host;

/// <summary>Keeps the calling thread on one CPU for a while, and then gives it back the CPUs that it had.</summary>
internal sealed unsafe class CpuVisit
{
    private const int Words = 8192 / 64;

    private readonly ulong[] _home = new ulong[Words];
    private int? _cpu;

    public bool IsAway => _cpu is not null;

    /// <summary>A move that the host refuses leaves the thread where it is.</summary>
    public void MoveTo(int cpu)
    {
        if (cpu == _cpu || cpu >= Words * 64 || (!IsAway && !TryRememberHome()))
        {
            return;
        }
        Span<ulong> only = stackalloc ulong[Words];
        only[cpu / 64] = 1UL << (cpu % 64);
        if (TrySetAffinity(only))
        {
            _cpu = cpu;
        }
    }

    public void GoHome()
    {
        if (IsAway)
        {
            _ = TrySetAffinity(_home);
            _cpu = null;
        }
    }

    private static bool TrySetAffinity(Span<ulong> mask)
    {
        fixed (ulong* bits = mask)
        {
            return LibC.sched_setaffinity(0, Words * sizeof(ulong), (cpu_set_t*)bits) == 0;
        }
    }

    private bool TryRememberHome()
    {
        fixed (ulong* bits = _home)
        {
            return LibC.sched_getaffinity(0, Words * sizeof(ulong), (cpu_set_t*)bits) == 0;
        }
    }
}
