using MiniVmm.Kvm;

namespace MiniVmm.Exits;

/// <summary>The rough causes that KVM counts by itself, with no tracing.</summary>
internal static class ExitCauses
{
    public static IReadOnlyList<(string Name, Func<ExitCounts, long> Count)> All { get; } =
    [
        ("MMIO", exits => exits.Mmio),
        ("port I/O", exits => exits.PortIo),
        ("halt", exits => exits.Halt),
        ("host interrupt", exits => exits.HostInterrupt),
        ("interrupt window", exits => exits.InterruptWindow),
        ("page fault", exits => exits.PageFault),
        ("other", exits => exits.Other),
    ];
}
