using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using Mono.Unix.Native;
using Tmds.Linux;

namespace MiniVmm.Sharing;

/// <summary>The disk that takes a guest's writes to its root folder. Its file has no name, so it goes with this process, however that ends.</summary>
internal sealed class ScratchDisk : IDisposable
{
    /// <summary>Mounting takes time for each block group.</summary>
    private const long MostBytes = 256 * Sizes.GiB;

    private const long LeastBytes = 2 * EmptyExt4.GroupBytes;

    private readonly Descriptor _file;

    private ScratchDisk(Descriptor file, long size)
    {
        _file = file;
        Size = size;
    }

    /// <summary>A checkpoint brings its own.</summary>
    public long Size { get; set; }

    public int FileNumber => _file.Number;

    /// <summary>Its server sets this when the host refuses a write.</summary>
    public bool HasLostWrites { get; set; }

    /// <summary>Null where this process may have no file of that size, as under <c>ulimit -f</c>.</summary>
    public static ScratchDisk? TryCreate()
    {
        FileSizeSignal.Ignore();
        return TryOnDisk() ?? TryFormat(Descriptor.MemoryFile("scratch", 0), HostMemoryBytes() / 2);
    }

    public void Dispose() => _file.Dispose();

    private static ScratchDisk? TryOnDisk()
    {
        if (Descriptor.TryOpen(PrivateFolder.Parent, LibC.O_TMPFILE | LibC.O_RDWR) is not { } file)
        {
            return null;
        }

        // The guest should meet the end of its own disk, which is a plain ENOSPC, before the host's.
        long free = Syscall.fstatvfs(file.Number, out Statvfs volume) == 0 ? (long)(volume.f_bavail * volume.f_frsize) : 0;
        return TryFormat(file, free - (free / 16));
    }

    private static long HostMemoryBytes() => Syscall.sysconf(SysconfName._SC_PHYS_PAGES) * Mapping.PageSize;

    /// <summary>Takes over the file.</summary>
    private static ScratchDisk? TryFormat(Descriptor file, long room)
    {
        int groups = (int)(Math.Min(room, MostBytes) / EmptyExt4.GroupBytes);
        long size = groups * EmptyExt4.GroupBytes;
        if (size < LeastBytes || LibC.ftruncate(file.Number, size) < 0)
        {
            file.Dispose();
            return null;
        }

        try
        {
            using var borrowed = new SafeFileHandle(file.Number, ownsHandle: false);
            EmptyExt4.Write(borrowed, groups);
            return new ScratchDisk(file, size);
        }
        catch (IOException)
        {
            // A quota can run out where the file system has room.
            file.Dispose();
            return null;
        }
    }
}
