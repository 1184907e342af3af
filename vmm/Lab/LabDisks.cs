using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Nbd;
using MiniVmm.Monitors;

namespace MiniVmm.Lab;

/// <summary>
/// The host's images as disks of the lab. Over 9p each request would take a millisecond, in which both pollers fall asleep.
/// A disk is served from the lab's page cache instead, and only a miss, a write-back or a flush comes out to this process.
/// </summary>
internal sealed class LabDisks : IDisposable
{
    /// <summary>The most that the lab may have cached and not yet written.</summary>
    public const long MostUnwritten = ExportedImage.LowSpace / 4;

    private readonly List<NbdServer> _servers = [];

    public LabDisks(IEnumerable<DiskImage> images, ILogger log)
    {
        try
        {
            _servers.AddRange(images.Select(image => new NbdServer(image, log)));
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public long Requests => _servers.Sum(server => server.Requests);

    /// <summary>The names of the images that the guest may change.</summary>
    public IEnumerable<string> Written => _servers.Where(server => server.Image.IsWritten).Select(server => server.Image.Spec.Name);

    public IEnumerable<string> WithLoss => _servers.Where(server => server.HasLostWrites).Select(server => server.Image.Spec.Name);

    public IEnumerable<string> EmulatorArguments => _servers.SelectMany(Attach);

    /// <summary>The same disks, for a machine in a lab that has their images in this order. Each image's format has been checked.</summary>
    public static List<DiskSpec> InLab(IEnumerable<DiskSpec> disks)
    {
        int images = 0;
        return [.. disks.Select(disk => disk.Path is null ? disk : disk with { Path = DiskNames.PathOf(images++), RawFormat = true })];
    }

    /// <summary>Tells of each image now, and whenever its condition changes.</summary>
    public void Watch(Action<ReportImage> tell)
    {
        foreach ((int index, NbdServer server) in _servers.Index())
        {
            server.Watch(condition => tell(new ReportImage(DiskNames.PathOf(index), condition)));
        }
    }

    /// <summary>End the emulator first.</summary>
    public void Dispose()
    {
        foreach (NbdServer server in _servers)
        {
            server.Dispose();
        }
    }

    private static string[] Attach(NbdServer server, int index)
    {
        static string Switch(bool on) => on ? "on" : "off";
        DiskImage image = server.Image;
        return
        [
            "-blockdev", $"nbd,node-name=disk{index},server.type=unix,server.abstract=on,server.path={server.SocketName},discard=unmap,read-only={Switch(!image.IsWritten)}",
            "-device", $"virtio-blk-pci,drive=disk{index},num-queues=1,werror=report,rerror=report,discard={Switch(server.CanDiscard)},"
                + $"logical_block_size={image.Spec.BlockSize},physical_block_size={Math.Clamp(image.PhysicalBlockSize, image.Spec.BlockSize, Mapping.PageSize)}",
        ];
    }
}
