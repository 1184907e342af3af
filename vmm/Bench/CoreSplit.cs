using System.Diagnostics;
using MiniVmm.Devices.Host;

namespace MiniVmm.Bench;

/// <summary>The cores that every contender gets: one for each vCPU or client, and some for its I/O threads.</summary>
internal sealed record CoreSplit(int[] Load, int[] Io)
{
    private const int MostIoCores = 4;

    /// <summary>Null where no core would be left for I/O. Then nobody is pinned.</summary>
    public static CoreSplit? For(int loadThreads) => CpuSet.Allowed() is var cores && cores.Length > loadThreads
        ? new CoreSplit(cores[..loadThreads], [.. cores.Skip(loadThreads).Take(MostIoCores)])
        : null;

    public static CoreSplit OneForAll() => new(CpuSet.Allowed()[..1], CpuSet.Allowed()[..1]);

    /// <summary>What to put in front of a command to keep it on the first two cores.</summary>
    public static string[] OnTwoCores => ["taskset", "--cpu-list", string.Join(',', CpuSet.Allowed().Take(2))];

    /// <summary>What to put in front of a command to keep it on the I/O cores.</summary>
    public string[] OnIoCores => ["taskset", "--cpu-list", string.Join(',', Io)];

    /// <summary>Moves a running process to the I/O cores, and then each of its load threads to a core of its own.</summary>
    public void Pin(Process process, IEnumerable<int> loadThreads)
    {
        foreach (ProcessThread thread in process.Threads)
        {
            CpuSet.Pin(thread.Id, Io);
        }

        foreach ((int core, int thread) in Load.Zip(loadThreads))
        {
            CpuSet.Pin(thread, [core]);
        }
    }
}
