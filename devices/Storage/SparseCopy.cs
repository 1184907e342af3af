using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>Copies disks so that their zeros take no room.</summary>
internal static class SparseCopy
{
    private const int SeekData = 3, Ficlone = 0x40049409;
    private const int PieceBytes = 64 << 10;

    /// <summary>Fills the empty <paramref name="copy"/>. Where the file system can share blocks, nothing is read.</summary>
    public static void Of(SafeFileHandle image, SafeFileHandle copy, CancellationToken cancellation)
    {
        // A block device has no length to ask for.
        long size = lseek((int)image.DangerousGetHandle(), 0, SEEK_END);
        if (ioctl((int)copy.DangerousGetHandle(), Ficlone, (int)image.DangerousGetHandle()) < 0)
        {
            byte[] buffer = new byte[PieceBytes];
            for (long offset = NextData(image, 0, size); offset < size; offset = NextData(image, offset + PieceBytes, size))
            {
                cancellation.ThrowIfCancellationRequested();
                WriteUnlessZero(copy, buffer.AsSpan(0, RandomAccess.Read(image, buffer, offset)), offset);
            }
        }

        RandomAccess.SetLength(copy, size);
    }

    public static void WriteUnlessZero(SafeFileHandle copy, ReadOnlySpan<byte> bytes, long offset)
    {
        if (bytes.ContainsAnyExcept((byte)0))
        {
            RandomAccess.Write(copy, bytes, offset);
        }
    }

    /// <summary>Skips a hole at <paramref name="offset"/>, if the storage knows of one.</summary>
    public static long NextData(SafeFileHandle image, long offset, long size)
    {
        long data = lseek((int)image.DangerousGetHandle(), offset, SeekData);
        return data >= 0 ? data & -Virtio.BlockSpec.SectorSize : Errno.Last == ENXIO ? size : offset;
    }
}
