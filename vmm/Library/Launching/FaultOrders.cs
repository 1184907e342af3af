using MiniVmm.Devices.Block;
using MiniVmm.Devices.Faults;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.Monitors;
using static Tmds.Linux.LibC;

namespace MiniVmm.Launching;

/// <summary>Turns a user's faults into an order for the disks.</summary>
internal static class FaultOrders
{
    /// <summary>Refuses a fault that contradicts itself, or could never strike.</summary>
    public static ArmFaults Of(IReadOnlyList<DiskFault> faults, IReadOnlyList<DiskSpec> disks)
    {
        if (faults.Count > FaultLayer.MaxRules)
        {
            throw new MiniVmmException($"A guest cannot have {faults.Count} faults. Give at most {FaultLayer.MaxRules}.");
        }

        ILookup<int, FaultRule> rules = faults.ToLookup(fault => Place(fault, disks), RuleOf);
        return new ArmFaults([.. disks.Select((_, index) => rules[index].ToArray())]);
    }

    private static FaultRule RuleOf(DiskFault fault) => new(
        fault.Kind,
        fault.Sectors?.First ?? 0,
        fault.Sectors?.Last ?? long.MaxValue,
        fault.After,
        fault.Count ?? long.MaxValue,
        fault.Chance,
        fault.Seed,
        (fault.Time?.Ticks ?? 0) * TimeSpan.NanosecondsPerTick);

    private static int Place(DiskFault fault, IReadOnlyList<DiskSpec> disks)
    {
        string[] names = [.. disks.Select((_, index) => DiskNames.Of(index))];
        int index = Array.FindIndex(names, name => fault.Disk == name || fault.Disk == $"/dev/{name}");
        string? reason = fault switch
        {
            _ when names.Length == 0 => "the guest has no disk. Add one with --disk",
            _ when index < 0 => $"the guest has no such disk. It has {string.Join(", ", names)}",
            _ when !Enum.IsDefined(fault.Kind) => "there is no such kind. Use a member of DiskFaultKind",
            { Kind: DiskFaultKind.Delay, Time: null } => "a delay needs its length. Add time=50ms or the like",
            { Kind: not DiskFaultKind.Delay, Time: not null } => "only a delay takes a time. Leave it out, or give a delay as a fault of its own",
            { Time: { } time } when time <= TimeSpan.Zero || time > TimeSpan.FromDays(1) => "its time is out of range. Give one above 0 and up to a day",
            { Kind: DiskFaultKind.FlushError, Sectors: not null } => "a flush has no sectors. Leave them out",
            { Kind: DiskFaultKind.WriteError or DiskFaultKind.FlushError } when disks[index].ReadOnly => "the disk is readonly, so nothing is written to it. Use snapshot in its place",
            { Sectors: var (first, last) } when first < 0 || last < first => $"sectors={first}-{last} holds no sector. Give the lower one first",
            { Sectors: var (first, _) } when SectorsOf(disks[index]) is { } sectors && first >= sectors => $"the disk ends with sector {sectors - 1}. Give sectors up to that",
            { After: < 0 } or { Count: < 1 } => "its numbers are out of range. Give after=0 or more, and count=1 or more",
            { Chance: not (>= 0 and <= 1) } => $"chance={fault.Chance} is out of range. Give a number from 0 to 1",
            _ => null,
        };
        return reason is null ? index : throw new MiniVmmException($"Fault '{fault.Name}': {reason}.");
    }

    /// <summary>Null where only opening the disk would tell.</summary>
    private static long? SectorsOf(DiskSpec disk)
    {
        if (disk.Path is null)
        {
            return disk.Size / BlockSpec.SectorSize;
        }

        if (!disk.Path.Contains('\0') && HostFiles.Status(disk.Path, followLink: true) is { } status && S_ISREG(status.st_mode))
        {
            return (long)status.st_size / BlockSpec.SectorSize;
        }

        return null;
    }
}
