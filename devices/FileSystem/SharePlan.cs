using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The device of one shared folder.</summary>
/// <param name="Tag">What the guest mounts it by.</param>
/// <param name="Name">How messages and counters name it.</param>
/// <param name="Number">Its server's place in <see cref="DeviceLinks.Shares"/>.</param>
internal record SharePlan(string Tag, string Name, int Number) : DevicePlan
{
    public virtual IShareProtocol Protocol() => VirtioFsProtocol.Instance;

    public override int PolledQueueCount(IoOptions io) => Protocol().QueueCount;

    public override void Build(DeviceSet devices)
    {
        IFileServer server = Translated(devices.Links.Shares[Number]);
        ShareDevice device = devices.Own(
            new ShareDevice(Tag, Name, Protocol(), server, devices.Io, devices.Pollers, devices.Log, devices.TraceOf));
        devices.Add(new BuiltDevice(device) { ReadStats = device.ReadStats, NameOfType = Protocol().NameOfType });
    }

    /// <summary>What answers the guest's protocol, given the server that answers FUSE.</summary>
    protected virtual IFileServer Translated(IFileServer server) => server;
}
