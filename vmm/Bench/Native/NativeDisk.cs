using MiniVmm.Bench.Guests;

namespace MiniVmm.Bench.Native;

/// <summary>A disk for the experiments that need no guest.</summary>
/// <param name="Image">Gives the path of its file, and makes the file if need be.</param>
internal sealed record NativeDisk(Func<Testbed, string> Image)
{
    public const int SizeMiB = 256;

    public static readonly NativeDisk Null = new(_ => throw new InvalidOperationException("A null disk has no file."));

    // Two files, since direct writes would drop the cached one's pages.
    public static readonly NativeDisk Cached = new(testbed => Testbed.Filled(testbed.OnStorage("cached.img"), SizeMiB));
    public static readonly NativeDisk Direct = new(testbed => Testbed.Filled(testbed.OnStorage("direct.img"), SizeMiB));

    /// <summary>A file like those that guests read.</summary>
    public static readonly NativeDisk GuestImage = new(testbed => Testbed.Filled(testbed.InMemory("host.img"), GuestSetup.DiskMiB));
}
