using MiniVmm.Devices.Host;
using static MiniVmm.Devices.Virtio.BlockSpec;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>Takes a snapshot disk's writes: a sparse file with no name, and one bit for each sector that it holds.</summary>
internal sealed unsafe class SnapshotOverlay : IDisposable
{
    private const int BitsPerWord = 64;

    private readonly Descriptor _file;
    private readonly Mapping _written;

    public SnapshotOverlay(long size)
    {
        _file = NamelessFile();
        if (ftruncate(_file.Number, size) < 0)
        {
            using (_file)
            {
                throw Errno.Failure($"make a snapshot file of {Sizes.Format(size)} in {Folder}", "Set TMPDIR to a folder that can hold it.");
            }
        }
        _written = Mapping.Anonymous(((size / SectorSize / BitsPerWord) + 1) * sizeof(ulong));
    }

    public static string Folder => Environment.GetEnvironmentVariable("TMPDIR") ?? "/var/tmp";

    /// <summary>Where the folder cannot hold a nameless file, as over 9p, memory does.</summary>
    public static Descriptor NamelessFile() => Descriptor.TryOpen(Folder, O_TMPFILE | O_RDWR) ?? Descriptor.MemoryFile("snapshot", 0);

    public ZeroingSupport Zeroing() => ZeroingSupport.OfFile(_file);

    public Descriptor Reopen() => _file.TryReopen(O_RDWR) ?? throw Errno.Failure("open the snapshot file again through /proc");

    /// <summary>Whether the overlay holds the start of a range. <paramref name="length"/> is cut to where that changes.</summary>
    public bool Holds(long offset, ref int length)
    {
        long sector = offset / SectorSize;
        bool held = IsWritten(sector);
        while (++sector * SectorSize < offset + length && IsWritten(sector) == held)
        {
        }
        length = (int)Math.Min(length, (sector * SectorSize) - offset);
        return held;
    }

    public void MarkWritten(long offset, int length)
    {
        for (long sector = offset / SectorSize; sector < (offset + length) / SectorSize; sector++)
        {
            Interlocked.Or(ref Word(sector), Bit(sector));
        }
    }

    public void Dispose()
    {
        _written.Dispose();
        _file.Dispose();
    }

    private static ulong Bit(long sector) => 1UL << (int)(sector % BitsPerWord);

    private ref ulong Word(long sector) => ref ((ulong*)_written.Start)[sector / BitsPerWord];

    private bool IsWritten(long sector) => (Volatile.Read(ref Word(sector)) & Bit(sector)) != 0;
}
