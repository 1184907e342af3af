using MiniVmm.Archives;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>A container image as an ext4 disk. Its entry in the cache holds <c>root.img</c> and <c>config.json</c>.</summary>
internal sealed record ImageDisk(string Disk, ImageSettings Settings)
{
    private const string DiskName = "root.img", ConfigName = "config.json";

    public static async Task<ImageDisk> FetchAsync(ImageOrigin image, FetchCache cache, CancellationToken cancellation)
    {
        FetchCache.Filler fill = (fetched, entry, _) => FillAsync(fetched[0], entry, cancellation);
        string entry = await cache.EnsureAsync("root", [image], fill, cancellation).ConfigureAwait(false);
        return new ImageDisk(Path.Join(entry, DiskName), ImageSettings.Read(Path.Join(entry, ConfigName)));
    }

    private static async Task FillAsync(Fetched image, string entry, CancellationToken cancellation)
    {
        var settings = ImageSettings.Read(image.ImageConfig!);
        File.Copy(image.ImageConfig!, Path.Join(entry, ConfigName));

        FileSizeSignal.Ignore();
        using FileStream disk = TreeDisk.CreateSpool(Path.Join(entry, DiskName));
        try
        {
            disk.SetLength(Ext4Volume.Bytes);
        }
        catch (ArgumentOutOfRangeException)
        {
            throw new MiniVmmException(
                $"An image's root is a sparse file of {Sizes.Format(Ext4Volume.Bytes)}, and no file may be that large here. "
                + "Raise 'ulimit -f', or set MINIVMM_KIT to a folder on another file system.");
        }

        var tree = new FileTree(disk);
        foreach (string layer in image.Files)
        {
            await Package.AddToAsync(tree, layer, isLayer: true, cancellation).ConfigureAwait(false);
        }

        tree.AddFolder(settings.WorkingFolder);
        TreeDisk.Write(tree, disk, cancellation);
    }
}
