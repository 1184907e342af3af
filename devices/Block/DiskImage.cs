using System.Runtime.InteropServices;
using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Block;

/// <summary>An image file or block device that is open, locked, and found fit to be a disk. Opening writes nothing.</summary>
internal sealed unsafe partial class DiskImage : IDisposable
{
    private const string FolderRefusal = "it is a folder. Name a raw image file or a block device";

    private readonly Descriptor _file;
    private long _unusedBytes;

    private DiskImage(DiskSpec spec, Descriptor file)
    {
        FileSizeSignal.Ignore();
        Spec = spec;
        _file = file;
        stat status = file.Status();
        IsBlockDevice = S_ISBLK(status.st_mode);
        Identity = IsBlockDevice ? (status.st_rdev, 0) : (status.st_dev, status.st_ino);
        if (!IsBlockDevice && !S_ISREG(status.st_mode))
        {
            throw spec.Refusal(S_ISDIR(status.st_mode) ? FolderRefusal : "it is neither a file nor a block device. Name a raw image");
        }
    }

    public DiskSpec Spec { get; }

    public bool IsBlockDevice { get; }

    /// <summary>Equal for two paths that lead to the same data.</summary>
    public (ulong Device, ulong Inode) Identity { get; }

    /// <summary>The capacity: whole blocks only.</summary>
    public long Size { get; private set; }

    /// <summary>What a direct image's buffers must be aligned to, and otherwise 1.</summary>
    public int Alignment { get; private set; } = 1;

    public bool IsWritten => IsWrittenBy(Spec);

    /// <summary>The least that the storage writes without first reading.</summary>
    public int PhysicalBlockSize => IsBlockDevice ? Query(Native.BLKPBSZGET) : Mapping.PageSize;

    private int IoFlags => (IsWritten ? O_RDWR : O_RDONLY) | (Spec.Direct ? O_DIRECT : 0);

    public static DiskImage Open(DiskSpec spec, ILogger log, bool takeLock)
    {
        // Without O_NONBLOCK, opening a named pipe would wait for its other end. O_EXCL keeps us off a mounted device.
        bool writable = IsWrittenBy(spec);
        Descriptor file = Descriptor.TryOpen(spec.Path!, O_NONBLOCK | (writable ? O_RDWR | O_EXCL : O_RDONLY))
            ?? throw spec.Refusal(WhyNotOpened(Errno.Last, writable));
        try
        {
            var image = new DiskImage(spec, file);
            if (takeLock && !ImageLock.TryTake(file, writable))
            {
                throw spec.Refusal("it is locked, because another VM or disk is using it. Stop that one, or give all its users readonly or snapshot");
            }
            image.Inspect(log);
            return image;
        }
        catch (MiniVmmException)
        {
            Close(file);
            throw;
        }
    }

    /// <summary>The same file, opened afresh and without the lock, so that I/O that outlives us cannot hold it.</summary>
    /// <remarks>Keeping the access time costs each cached read a few percent, but only the file's owner may waive it.</remarks>
    public Descriptor Reopen() => _file.TryReopen(IoFlags | O_NOATIME) ?? _file.TryReopen(IoFlags)
        ?? throw Spec.Refusal(Spec.Direct && Errno.Last == EINVAL
            ? "its file system refuses the option direct. Leave the option out, or move the image"
            : $"it cannot be opened again through /proc: {Errno.Describe(Errno.Last)}");

    /// <summary>How the storage can make a range read as zeros.</summary>
    public ZeroingSupport Zeroing()
    {
        if (IsBlockDevice)
        {
            return ZeroingSupport.OfDevice(Identity.Device) with { SectorSize = Query(Native.BLKSSZGET), Through = _file };
        }

        // Trying it out changes a file's time, so a nameless neighbour stands in for the image where there can be one.
        using var neighbour = Descriptor.TryOpen(Path.GetDirectoryName(Path.GetFullPath(Spec.Path!))!, O_TMPFILE | O_RDWR);
        return ZeroingSupport.OfFile(neighbour is not null && neighbour.Status().st_dev == Identity.Device ? neighbour : _file);
    }

    public void WarnOfUnusedBytes(ILogger log)
    {
        if (_unusedBytes > 0)
        {
            LogRoundedDown(log, Spec.Name, _unusedBytes, Spec.BlockSize);
        }
    }

    public void Dispose() => Close(_file);

    private static void Close(Descriptor file)
    {
        if (!file.IsClosed)
        {
            ImageLock.Release(file);
            file.Dispose();
        }
    }

    private static bool IsWrittenBy(DiskSpec spec) => !spec.ReadOnly && !spec.Snapshot;

    private static string WhyNotOpened(int errno, bool writable) => errno switch
    {
        _ when errno == ENOENT => "there is no such file. Check the path, or make an image with 'truncate -s 1G FILE'",
        _ when errno == EISDIR => FolderRefusal,
        _ when errno == EBUSY => "the device is mounted or in use. Release it, or add readonly or snapshot",
        _ when writable && (errno == EACCES || errno == EROFS || errno == EPERM) =>
            $"it cannot be opened for writing: {Errno.Describe(errno)}. Mend its permissions, or add readonly or snapshot",
        _ => $"it cannot be opened: {Errno.Describe(errno)}. Check the path and its permissions",
    };

    private void Inspect(ILogger log)
    {
        long length = lseek(_file.Number, 0, SEEK_END);
        if (!Spec.RawFormat && ImageFormats.Refusal(Sample(0), Sample(Math.Max(0, length - ImageFormats.SampleSize))) is { } format)
        {
            throw Spec.Refusal($"{format}, or add format=raw to use its bytes as they are");
        }
        if (length < Spec.BlockSize)
        {
            throw Spec.Refusal($"it has {length} bytes, less than one block of {Spec.BlockSize}. Give it a size with 'truncate -s SIZE FILE'");
        }
        if (IsBlockDevice && IsWritten && Query(Native.BLKROGET) != 0)
        {
            throw Spec.Refusal("the device is read-only. Add readonly or snapshot");
        }
        Size = length - (length % Spec.BlockSize);
        if (Spec.Direct)
        {
            Alignment = FindDirectAlignment();
        }
        _unusedBytes = length - Size;
        WarnOfUnusedBytes(log);
    }

    private Span<byte> Sample(long offset)
    {
        byte[] sample = new byte[ImageFormats.SampleSize];
        fixed (byte* start = sample)
        {
            return sample.AsSpan(0, Errno.Check((int)pread(_file.Number, start, sample.Length, offset), $"read '{Spec.Name}'"));
        }
    }

    private int FindDirectAlignment()
    {
        using Descriptor direct = Reopen();
        using var buffer = Mapping.Anonymous(Mapping.PageSize);

        // A hole can be read at any alignment, so trying only tells what the kernel has not.
        int alignment = Math.Max(BlockSpec.SectorSize, StatedDirectAlignment());
        while (alignment < Mapping.PageSize && pread(direct.Number, buffer.Start, alignment, 0) < 0)
        {
            alignment *= 2;
        }
        return alignment <= Spec.BlockSize
            ? alignment
            : throw Spec.Refusal($"with the option direct, its storage only moves blocks of {alignment} bytes. Add block_size={alignment}, or leave direct out");
    }

    /// <summary>Before Linux 6.1, the sectors of the device under the file system are the best sign.</summary>
    private int StatedDirectAlignment()
    {
        byte noPath = 0;
        DirectAlignment stated = default;
        bool answered = Native.DirectAlignmentOf(_file.Number, &noPath, AT_EMPTY_PATH, Native.STATX_DIOALIGN, &stated) == 0 && (stated.Mask & Native.STATX_DIOALIGN) != 0;
        return (int)(answered ? Math.Max(stated.Memory, stated.Offset) : BlockDeviceLimits.Read(Identity.Device, "logical_block_size"));
    }

    private int Query(int request)
    {
        int answer = 0;
        _ = ioctl(_file.Number, request, &answer);
        return answer;
    }

    [LoggerMessage(LogLevel.Warning, "Disk '{Disk}': its size is no multiple of {BlockSize}, so the guest will not see its last {Bytes} byte(s).")]
    private static partial void LogRoundedDown(ILogger log, string disk, long bytes, int blockSize);
}
