using System.Text.Json.Serialization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.Wiring;
using MiniVmm.Kvm;
using MiniVmm.Machines;

namespace MiniVmm.Cli.Run;

/// <summary>What was counted while the command ran, which leaves out the boot and the copies.</summary>
internal sealed record CommandStats(double Seconds, long Requests, long Kicks, long Interrupts, ExitCounts? Exits)
{
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingNull)]
    public IReadOnlyDictionary<string, long>? ExitReasons { get; init; }

    public static CommandStats Between(MachineStats before, MachineStats after, TimeSpan elapsed) => new(
        Math.Round(elapsed.TotalSeconds, 6),
        Polled(after).Sum(device => device.Requests) - Polled(before).Sum(device => device.Requests),
        Polled(after).Sum(device => device.Kicks) - Polled(before).Sum(device => device.Kicks),
        Polled(after).Sum(device => device.Interrupts) - Polled(before).Sum(device => device.Interrupts),
        before.Exits is { } first && after.Exits is { } last ? Difference(last, first) : null)
    {
        ExitReasons = after.ExitReasonsSince(before),
    };

    /// <summary>The devices whose counters make the totals.</summary>
    public static IEnumerable<IDeviceStats> Polled(MachineStats machine) => machine.Devices.Where(device => device is DiskStats or ShareStats or NetStats);

    private static ExitCounts Difference(ExitCounts last, ExitCounts first) => new(
        last.Total - first.Total,
        last.Mmio - first.Mmio,
        last.PortIo - first.PortIo,
        last.Halt - first.Halt,
        last.HostInterrupt - first.HostInterrupt,
        last.InterruptWindow - first.InterruptWindow,
        last.PageFault - first.PageFault,
        Math.Max(0, last.Other - first.Other),
        last.InterruptsInjected - first.InterruptsInjected,
        last.InterruptsPosted);
}
