using MiniVmm.Kit;

namespace MiniVmm.Launching;

/// <summary>Turns a container image that is given as the root into a root disk, which is all that a launch knows of it.</summary>
internal static class ImageRoot
{
    /// <summary>Fetches the image unless the cache has it. Options with any other root stay as they are.</summary>
    public static async Task<VmOptions> ResolveAsync(VmOptions options, CancellationToken cancellation)
    {
        if (options.Root is not { } name || !ImageOrigin.IsImage(name))
        {
            return options;
        }

        // Refuses what cannot go with any root, before a download.
        _ = options.PlaceShares();
        FetchCache cache = new GuestKit(options.Logger).Fetched;
        ImageDisk image = await ImageDisk.FetchAsync(new ImageOrigin(name), cache, cancellation).ConfigureAwait(false);

        // It goes last, so that the user's disks keep their names.
        return options with
        {
            Root = null,
            Image = image.Settings,
            User = options.User ?? image.Settings.User,
            Disks = [.. options.Disks, DiskSpec.File(image.Disk) with { Root = true, Snapshot = true }],
        };
    }
}
