using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Net;

/// <summary>The guest's network card.</summary>
internal record NetPlan : DevicePlan
{
    public override int PolledQueueCount(IoOptions io) => 1;

    public override void Build(DeviceSet devices)
    {
        NetDevice device = devices.Own(MakeCard(devices));
        devices.Add(new BuiltDevice(device)
        {
            ReadStats = device.ReadStats,
            StartThread = device.StartReceiver,
            NameOfType = type => (RequestType)type == RequestType.Read ? "receive" : "send",
        });
    }

    protected virtual NetDevice MakeCard(DeviceSet devices) => new(Sockets.Duplicate(devices.Links.Network!), devices, NetStats.OwnName, NetLimits.Mac);
}
