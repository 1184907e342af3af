using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.NineP;

/// <summary>
/// The device of one shared folder, for a kernel that has no virtio-fs. It translates beside the guest, so that in the
/// lab a request about fids alone makes no trip to the real host.
/// </summary>
/// <param name="Tag">What the guest mounts it by.</param>
/// <param name="Name">How messages and counters name it.</param>
/// <param name="Number">Its server's place in <see cref="DeviceLinks.Shares"/>.</param>
/// <param name="MostFids">How many the guest may have at once.</param>
internal sealed record NinePSharePlan(string Tag, string Name, int Number, int MostFids) : SharePlan(Tag, Name, Number)
{
    public override IShareProtocol Protocol() => NinePProtocol.Instance;

    protected override IFileServer Translated(IFileServer server) => new NinePServer(server, MostFids);
}
