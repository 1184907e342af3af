using System.Runtime.InteropServices;

namespace MiniVmm.Devices.Host;

/// <summary>The umask and the resource limits, by their numbers, that a child of this process would inherit.</summary>
internal sealed partial record ProcessLimits(int Umask, IReadOnlyList<(ulong Soft, ulong Hard)> Resources)
{
    private const int ResourceCount = 16;
    private const string UmaskField = "Umask:";

    public static ProcessLimits Read()
    {
        var resources = new (ulong, ulong)[ResourceCount];
        Span<ulong> limit = stackalloc ulong[2];
        for (int resource = 0; resource < ResourceCount; resource++)
        {
            Errno.Check(getrlimit(resource, limit), "read this process's limits");
            resources[resource] = (limit[0], limit[1]);
        }

        // umask(2) only tells it by changing it, under the feet of other threads.
        string field = File.ReadLines("/proc/self/status").First(line => line.StartsWith(UmaskField, StringComparison.Ordinal));
        return new ProcessLimits(Convert.ToInt32(field[UmaskField.Length..].Trim(), 8), resources);
    }

    [LibraryImport("libc", SetLastError = true)]
    private static partial int getrlimit(int resource, Span<ulong> softAndHard);
}
