using MiniVmm.Devices.Polling;

namespace MiniVmm.Devices.Wiring;

/// <summary>
/// The one description of a virtio device, from which a machine learns all that it knows of it.
/// Plain data, so that it can travel into the lab as JSON. Only <see cref="Build"/> opens anything.
/// </summary>
internal abstract record DevicePlan
{
    /// <summary>How many devices <see cref="Build"/> adds. Each gets an address, an interrupt line and an ACPI entry.</summary>
    public virtual int SlotCount() => 1;

    /// <summary>How many queues it registers with the pollers, whose threads are given CPUs before any device is built.</summary>
    public virtual int PolledQueueCount(IoOptions io) => 0;

    /// <summary>The x86-64 numbers of the system calls that it needs beyond those that every confined VMM has.</summary>
    public virtual IEnumerable<uint> ExtraSystemCalls() => [];

    /// <summary>Refuses what would be wrong on any host.</summary>
    public virtual void Check()
    {
    }

    public abstract void Build(DeviceSet devices);
}
