using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Plans;

/// <summary>A plan whose numbers are within the limits, with a place for each device. Making one opens nothing.</summary>
internal sealed class Blueprint
{
    public Blueprint(MachinePlan plan)
    {
        MachineLimits.Check(plan);
        plan.Placement.Check();
        Plan = plan;
        Devices = [new DisksPlan(plan.Disks), .. plan.Devices];
        foreach (DevicePlan device in Devices)
        {
            device.Check();
        }

        int slots = Math.Max(plan.LeastSlots, Devices.Sum(device => device.SlotCount()));
        Slots = [.. Enumerable.Range(0, slots).Select(VirtioSlot.At)];

        long page = plan.Placement.HugePages ? Mapping.HugePageSize : Mapping.PageSize;
        Ram = MemoryMap.Ram((plan.MemoryBytes + page - 1) & -page);
        Io = new IoOptions
        {
            Mode = plan.IoMode,
            Threads = plan.IoThreads,
            VcpuCount = plan.CpuCount,
            Tuning = plan.Tuning,
            Trace = plan.Trace,
            TakeLocks = plan.TakeLocks,
            BlockDevicesAreEmulated = plan.Quirks.HasSlowBlockDevices,
        };
        Io.Check();
    }

    public MachinePlan Plan { get; }

    /// <summary>The disks, then the others.</summary>
    public DevicePlan[] Devices { get; }

    /// <summary>In the order of the devices.</summary>
    public VirtioSlot[] Slots { get; }

    /// <summary>Those that the guest is told of. It finds the devices on a PCI bus by itself.</summary>
    public VirtioSlot[] MmioSlots => Plan.OnPci ? [] : Slots;

    public (ulong Start, ulong Size)[] Ram { get; }

    public IoOptions Io { get; }
}
