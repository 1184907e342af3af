using Microsoft.Win32.SafeHandles;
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
                throw Errno.Failure($"make a snapshot file of {Sizes.Format(size)} in {PrivateFolder.Parent}", "Set TMPDIR to a folder that can hold it.");
            }
        }
        _written = Mapping.Anonymous(((size / SectorSize / BitsPerWord) + 1) * sizeof(ulong));
    }

    /// <summary>Where the folder cannot hold a nameless file, as over 9p, memory does.</summary>
    public static Descriptor NamelessFile() => Descriptor.TryOpen(PrivateFolder.Parent, O_TMPFILE | O_RDWR) ?? Descriptor.MemoryFile("snapshot", 0);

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

    /// <summary>Puts the sectors that it holds in their places in a copy of the image.</summary>
    public void WriteOver(SafeFileHandle copy)
    {
        using var own = new SafeFileHandle(_file.Number, ownsHandle: false);
        byte[] buffer = new byte[256 << 10];
        const long BytesPerChunk = (long)Mapping.HugePageSize * 8 * SectorSize;
        long size = RandomAccess.GetLength(own);
        foreach (long start in _written.TouchedChunks().Select(chunk => chunk / Mapping.HugePageSize * BytesPerChunk))
        {
            long end = Math.Min(size, start + BytesPerChunk);
            int length;
            for (long offset = start; offset < end; offset += length)
            {
                length = (int)Math.Min(buffer.Length, end - offset);
                if (Holds(offset, ref length))
                {
                    RandomAccess.Write(copy, buffer.AsSpan(0, RandomAccess.Read(own, buffer.AsSpan(0, length), offset)), offset);
                }
            }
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
