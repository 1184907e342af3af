using System.Text.Json.Serialization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Wiring;
using MiniVmm.Exits;
using MiniVmm.Kvm;

namespace MiniVmm.Machines;

/// <summary>A machine's counters since it started.</summary>
/// <param name="Exits">Null on a host older than Linux 5.14, whose KVM does not offer its counters.</param>
/// <param name="Devices">One entry for each device that counts, in the order of their slots.</param>
/// <param name="Startup">How long the first steps took.</param>
internal sealed record MachineStats(ExitCounts? Exits, IReadOnlyList<IDeviceStats> Devices, StartupTimes Startup)
{
    /// <summary>Null unless an <see cref="ExitTracer"/> has named them.</summary>
    public IReadOnlyDictionary<string, long>? NamedExits { get; init; }

    /// <inheritdoc cref="Plans.MachinePlan.OnPci"/>
    public bool OnPci { get; init; }

    [JsonIgnore]
    public IReadOnlyList<DiskStats> Disks => [.. Devices.OfType<DiskStats>()];

    /// <summary>The named exits since an earlier reading, the commonest first, with <see cref="ExitNames.Unknown"/> for the rest of KVM's own count.</summary>
    /// <param name="before">Null counts from the start.</param>
    public OrderedDictionary<string, long>? ExitReasonsSince(MachineStats? before)
    {
        if (NamedExits is null)
        {
            return null;
        }

        OrderedDictionary<string, long> counts = new(
            from exit in NamedExits
            let count = exit.Value - (before?.NamedExits?.GetValueOrDefault(exit.Key) ?? 0)
            where count > 0
            orderby count descending, exit.Key
            select KeyValuePair.Create(exit.Key, count));
        long total = (Exits?.Total ?? 0) - (before?.Exits?.Total ?? 0);
        counts[ExitNames.Unknown] = Math.Max(0, total - counts.Values.Sum());
        return counts;
    }
}

/// <summary>Milliseconds from the start of the machine's construction. Null until the step is reached.</summary>
/// <param name="FirstInstructionMs">The boot vCPU enters the guest.</param>
/// <param name="InitMs">The guest opens the command channel, which the kit's init does once it has loaded its drivers.</param>
/// <param name="Warm">The guest started from a saved state.</param>
internal sealed record StartupTimes(double? FirstInstructionMs, double? InitMs, bool Warm);
