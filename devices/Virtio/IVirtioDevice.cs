using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Virtio;

/// <summary>What a transport needs from a device. The transport makes one call at a time.</summary>
internal interface IVirtioDevice
{
    DeviceType Type { get; }

    /// <summary>The device's own feature bits. The transport adds <see cref="RingFeatures.All"/>.</summary>
    ulong Features { get; }

    int QueueCount { get; }

    ushort MaxQueueSize { get; }

    /// <summary>The configuration space, which the guest can only read.</summary>
    ReadOnlySpan<byte> Config { get; }

    /// <summary>Memory to offer as a shared-memory region: whole pages, 4 MiB at most.</summary>
    Mapping? SharedRegion => null;

    /// <summary>The number by which the driver selects <see cref="SharedRegion"/>.</summary>
    byte SharedRegionNumber => 0;

    void StartQueue(int index, QueueConnection connection);

    /// <summary>Once this returns, the device no longer touches that queue or its buffers.</summary>
    void StopQueue(int index);
}

/// <summary>A live queue: its rings, the doorbell that the driver rings, and the way back to the driver.</summary>
internal sealed record QueueConnection(SplitQueue Ring, EventFd Kick, IDriverNotifier Driver, ulong Features)
{
    /// <summary>The queue starts or stops for a checkpoint, of which the driver knows nothing. So all that it agreed with the device still holds.</summary>
    public bool CarriesOver { get; set; }
}

/// <summary>How a device gets the driver's attention. Any thread may call it, and it never blocks.</summary>
internal interface IDriverNotifier
{
    void NotifyUsedBuffers();

    /// <summary>The driver broke the ring, and nothing more will be served until it resets the device.</summary>
    void NotifyNeedsReset();
}
