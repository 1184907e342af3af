using System.Runtime.InteropServices;
using System.Text.Json.Serialization;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Net;

/// <summary>The guest's network card.</summary>
internal sealed record NetPlan : DevicePlan
{
    /// <summary>The socket to the stack, of which the device keeps its own copy. In the lab, the monitor puts one here that leads outside.</summary>
    [JsonIgnore]
    public SafeHandle? Link { get; init; }

    public override int PolledQueueCount(IoOptions io) => 1;

    public override void Build(DeviceSet devices)
    {
        NetDevice device = devices.Own(new NetDevice(Sockets.Duplicate(Link!), devices));
        devices.Add(new BuiltDevice(device)
        {
            ReadStats = device.ReadStats,
            StartThread = device.StartReceiver,
            NameOfType = type => (RequestType)type == RequestType.Read ? "receive" : "send",
        });
    }
}
