using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;

namespace MiniVmm.Machines;

/// <summary>A plan whose text has been read and whose numbers are within the limits. Making one opens nothing.</summary>
internal sealed class Blueprint
{
    public Blueprint(MachinePlan plan)
    {
        MachineLimits.Check(plan);
        plan.Placement.Check();
        Plan = plan;
        Disks = [.. plan.Disks.Select(DiskSpec.Parse)];
        Array.ForEach(Disks, DiskLimits.Check);
        if (Disks.Where(disk => disk.Root).ToList() is [var first, var second, ..])
        {
            throw new MiniVmmException($"Both '{first.Name}' and '{second.Name}' are marked as root. Mark one disk only.");
        }

        Slots = [.. Enumerable.Range(0, Disks.Length + (plan.HasChannel ? 1 : 0)).Select(VirtioSlot.At)];
        long page = plan.Placement.HugePages ? Mapping.HugePageSize : Mapping.PageSize;
        Ram = MemoryMap.Ram((plan.MemoryBytes + page - 1) & -page);
        Io = new IoOptions
        {
            Mode = plan.IoMode,
            Threads = plan.IoThreads,
            VcpuCount = plan.CpuCount,
            Tuning = IoTuning.Parse(plan.Tuning),
            Trace = plan.Trace,
            TakeLocks = plan.TakeLocks,
        };
        Io.Check();
    }

    public MachinePlan Plan { get; }

    public DiskSpec[] Disks { get; }

    /// <summary>The disks in order, then the channel.</summary>
    public VirtioSlot[] Slots { get; }

    public (ulong Start, ulong Size)[] Ram { get; }

    public IoOptions Io { get; }
}
