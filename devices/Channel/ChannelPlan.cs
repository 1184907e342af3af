using System.Runtime.InteropServices;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Channel;

/// <summary>The command channel, joined to the socket of whoever started the machine.</summary>
internal sealed record ChannelPlan : DevicePlan
{
    public override void Build(DeviceSet devices)
    {
        SafeHandle socket = devices.Links.Channel ?? throw new InvalidOperationException("The channel has no socket.");
        var channel = new ChannelDevice();
        devices.Add(new BuiltDevice(channel)
        {
            StartThread = kicks => new SocketRelay("channel", channel, kicks, socket),
            OpenedAt = () => channel.OpenedAt,
        });
    }
}
