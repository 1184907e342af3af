using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Block;

/// <summary>Disks with their pollers and no machine around them, for a vhost-user server. Dispose of their transports first.</summary>
internal sealed class DiskArray(IReadOnlyList<DiskSpec> specs, IoOptions options, ILogger log, Func<IStorageEngine, IStorageEngine>? interpose = null) : IDisposable
{
    private readonly DeviceSet _set = new([new DisksPlan(specs, interpose)], options, log);

    public IReadOnlyList<BlockDevice> Devices => [.. _set.Devices.Select(device => (BlockDevice)device.Model)];

    public PollerPool Pollers => _set.Pollers;

    public DiskStats[] ReadStats() => [.. _set.ReadStats().Cast<DiskStats>()];

    public void WriteTrace(Stream destination) => _set.WriteTrace(destination);

    public void Dispose() => _set.Dispose();
}
