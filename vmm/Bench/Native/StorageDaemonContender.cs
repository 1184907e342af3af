using MiniVmm.Bench.Guests;
using MiniVmm.Devices.Host;

namespace MiniVmm.Bench.Native;

/// <param name="Engine">QEMU's <c>aio</c> setting, which a null disk lacks.</param>
internal sealed record StorageDaemonContender(NativeDisk Disk, string? Engine) : ServerContender(Engine is null ? Peer : $"{Peer}, {Engine}")
{
    public const string Peer = HostTool.StorageDaemon;

    protected override string[] Command(Testbed testbed, string socket) =>
    [
        HostTool.Locate(HostTool.StorageDaemon),
        "--object", $"{QemuGuest.PollingThread},id=io",
        "--blockdev", Disk == NativeDisk.Null
            ? $"null-co,node-name=disk,size={NativeDisk.SizeMiB * Sizes.MiB},read-zeroes=on"
            : $"file,node-name=disk,aio={Engine},cache.direct={(Disk == NativeDisk.Direct ? "on" : "off")},filename={HostTool.QemuValue(Disk.Image(testbed))}",
        "--export", $"vhost-user-blk,id=export,node-name=disk,iothread=io,writable=on,addr.type=unix,addr.path={socket}",
    ];
}
