using MiniVmm.Devices.Host;
using MiniVmm.Plans;

namespace MiniVmm.Lab;

/// <summary>What the lab cannot do as real hardware would. The layers below are told of it in a machine's plan.</summary>
internal static class LabQuirks
{
    /// <summary>On the command line of the lab's kernel.</summary>
    public const string Mark = "minivmm.lab";

    public static HostQuirks All { get; } = new()
    {
        IsEmulated = true,
        RunsStaleCode = true,
        LacksDebugRegisters = true,
        HasSlowBlockDevices = true,
        HasRemoteFiles = true,
    };

    /// <summary>All of them for a process that was started under <c>minivmm lab</c>, and else none.</summary>
    public static HostQuirks OfThisHost() => KernelText.Read("/proc/cmdline").Split(' ').Contains(Mark) ? All : HostQuirks.None;
}
