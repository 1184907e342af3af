using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Wiring;

/// <summary>A device that is ready for a transport, with whatever else it asks of its machine.</summary>
internal sealed record BuiltDevice(IVirtioDevice Model)
{
    /// <summary>Reads its counters, from any thread, also after the guest has ended.</summary>
    public Func<IDeviceStats>? ReadStats { get; init; }

    /// <summary>For a device that no poller serves: starts its thread on the doorbells of its queues.</summary>
    public Func<IReadOnlyList<EventFd>, IDeviceThread>? StartThread { get; init; }

    /// <summary>Where the guest's driver leaves its half of a trace.</summary>
    public FlagPage? FlagPage { get; init; }

    /// <summary>For a device that is traced and is no disk: names the type of one of its requests.</summary>
    public Func<uint, string>? NameOfType { get; init; }

    /// <summary>For a device that the guest's init opens: when it did, by <see cref="Clock.Now"/>; 0 until then.</summary>
    public Func<long>? OpenedAt { get; init; }
}
