using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.FileSystem;

/// <summary>The device of one shared folder.</summary>
/// <param name="Tag">What the guest mounts it by.</param>
/// <param name="Name">How messages and counters name it.</param>
/// <param name="Number">Its server's place in <see cref="DeviceLinks.Shares"/>.</param>
internal sealed record SharePlan(string Tag, string Name, int Number) : DevicePlan
{
    public override int PolledQueueCount(IoOptions io) => ShareDevice.Queues;

    public override void Build(DeviceSet devices)
    {
        IFileServer server = devices.Links.Shares[Number];
        ShareDevice device = devices.Own(new ShareDevice(Tag, Name, server, devices.Io, devices.Pollers, devices.Log, devices.TraceOf));
        devices.Add(new BuiltDevice(device) { ReadStats = device.ReadStats, NameOfType = type => TraceSpans.NameOf((Opcode)type) });
    }
}
