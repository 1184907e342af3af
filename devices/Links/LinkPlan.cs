using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using MiniVmm.Devices.NetStack;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Links;

/// <summary>A guest's card on one link.</summary>
/// <param name="Name">The link's, for the counters.</param>
/// <param name="Number">Its socket's place in <see cref="DeviceLinks.Lans"/>.</param>
/// <param name="Address">The guest's.</param>
internal sealed record LinkPlan(string Name, int Number, LinkAddress Address) : NetPlan
{
    /// <summary>Each takes two of the ducts into a lab.</summary>
    public const int MostLinks = 4;

    protected override NetDevice MakeCard(DeviceSet devices)
    {
        byte[] mac = new byte[Packet.MacBytes];
        Address.WriteMac(mac);
        return new NetDevice(Sockets.Duplicate(devices.Links.Lans[Number]), devices, $"link:{Name}", mac);
    }
}
