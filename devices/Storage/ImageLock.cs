using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// Keeps a writer apart from every other user of an image. VMMs disagree on how, so both ways are taken: flock(2),
/// and open-file-description locks. Either lasts until the descriptor closes, however the process ends.
/// </summary>
internal static unsafe class ImageLock
{
    // QEMU holds byte 100 + N of the image for each permission N that it uses, and 200 + N for each it denies others.
    private const int UsesRead = 100;
    private const int UsesWrite = 101;
    private const int DeniesWrite = 201;
    private const int DeniesResize = 203;

    /// <summary>False if somebody else has the image. A file system that has no locks lets everyone in.</summary>
    public static bool TryTake(Descriptor image, bool writable)
    {
        if (IsConflict(Native.LockWholeFile(image.Number, (writable ? Native.LOCK_EX : Native.LOCK_SH) | Native.LOCK_NB)))
        {
            return false;
        }
        return writable
            ? TryLock(image, F_WRLCK, start: 0, length: 0)
            : TryLock(image, F_RDLCK, UsesRead) && TryLock(image, F_RDLCK, DeniesWrite) && TryLock(image, F_RDLCK, DeniesResize)
                && !IsHeldByAnother(image, UsesWrite);
    }

    /// <summary>Closing alone is not enough: between fork and exec, any child of this process shares the descriptor.</summary>
    public static void Release(Descriptor image)
    {
        _ = Native.LockWholeFile(image.Number, Native.LOCK_UN);
        _ = TryLock(image, F_UNLCK, start: 0, length: 0);
    }

    private static bool TryLock(Descriptor image, int kind, long start, long length = 1)
    {
        var range = new flock { l_type = (short)kind, l_start = start, l_len = length };
        return !IsConflict(fcntl(image.Number, F_OFD_SETLK, &range));
    }

    // NFS and 9p turn another reader's flock into a shared lock of no set length, which says nothing about this byte.
    private static bool IsHeldByAnother(Descriptor image, long position)
    {
        var range = new flock { l_type = (short)F_WRLCK, l_start = position, l_len = 1 };
        return fcntl(image.Number, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK && (long)range.l_len != 0;
    }

    private static bool IsConflict(int result) => result < 0 && (Errno.Last == EAGAIN || Errno.Last == EACCES);
}
