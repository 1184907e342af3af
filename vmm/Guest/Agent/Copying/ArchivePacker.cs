using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent.Copying;

/// <summary>A host file or folder, and its absolute path in the guest.</summary>
internal sealed record Transfer(string HostPath, string GuestPath);

/// <summary>Streams host files as an archive, with their modes, times, links and holes. Root owns them all.</summary>
internal sealed partial class ArchivePacker(ArchiveWriter writer, ILogger log)
{
    private const int BlockSize = 512, SeekData = 3, SeekHole = 4, AllModes = 0b111_111_111_111;

    private readonly Dictionary<(ulong Device, ulong Inode), string> _firstNames = [];
    private readonly List<string> _programs = [];
    private readonly byte[] _buffer = new byte[ArchiveFormat.MaxExtent];

    public static void Check(string hostPath)
    {
        if (HostFiles.Status(hostPath, followLink: true) is { } status && !Is(S_IFREG, status) && !Is(S_IFDIR, status))
        {
            throw new MiniVmmException($"Cannot copy {hostPath} into the guest: it is a device, pipe or socket. Name a file or folder, or use standard input.");
        }

        using Descriptor readable = Descriptor.TryOpen(hostPath, O_RDONLY | O_NONBLOCK)
            ?? throw Errno.Failure($"copy {hostPath} into the guest", "Name a file or folder that you can read.");
    }

    /// <summary>The least room that the copy takes: holes and further names of a file take none.</summary>
    public static long Measure(Transfer transfer) => Walk(transfer, followLink: true)
        .Select(file => file.Status).Where(status => Is(S_IFREG, status)).DistinctBy(Identity).Sum(status => Math.Min(status.st_size, StoredBytes(status)));

    /// <returns>The host paths of the ELF files that it packed.</returns>
    public static async Task<List<string>> PackAsync(IEnumerable<Transfer> transfers, Stream archive, ILogger log, CancellationToken cancellation)
    {
        var writer = new ArchiveWriter(new BufferedStream(archive, Frame.MaxPayload), cancellation);
        var packer = new ArchivePacker(writer, log);
        foreach ((Transfer file, stat status) in transfers.SelectMany(transfer => Walk(transfer, followLink: true)))
        {
            await packer.AddAsync(file, status).ConfigureAwait(false);
        }

        await writer.EndAsync().ConfigureAwait(false);
        return packer._programs;
    }

    private static bool Is(mode_t kind, stat status) => (status.st_mode & S_IFMT) == kind;

    private static (ulong, ulong) Identity(stat status) => (status.st_dev, status.st_ino);

    private static long StoredBytes(stat status) => (long)status.st_blocks * BlockSize;

    /// <summary>Each folder comes before what it holds.</summary>
    private static IEnumerable<(Transfer File, stat Status)> Walk(Transfer top, bool followLink)
    {
        stat status = HostFiles.Status(top.HostPath, followLink) ?? throw HostFiles.Failure(top.HostPath);
        IEnumerable<string> names = Is(S_IFDIR, status) ? HostFiles.List(top.HostPath) : [];
        return names.SelectMany(name => Walk(new(Path.Join(top.HostPath, name), Path.Join(top.GuestPath, name)), followLink: false)).Prepend((top, status));
    }

    /// <summary>The first stretch of data at or after <paramref name="offset"/>.</summary>
    private static (long Start, long End) NextData(SafeFileHandle file, long offset, long size)
    {
        int number = (int)file.DangerousGetHandle();
        long start = lseek(number, offset, SeekData);
        return start >= 0 ? (start, lseek(number, start, SeekHole)) : Errno.Last == ENXIO ? (size, size) : (offset, size);
    }

    private async Task AddAsync(Transfer file, stat status)
    {
        string name = Path.TrimEndingDirectorySeparator(file.GuestPath);
        var entry = new ArchiveEntry(EntryKind.File, name, "", (UnixFileMode)((uint)status.st_mode & AllModes), status.st_mtim.tv_sec, (uint)(long)status.st_mtim.tv_nsec);
        if (Is(S_IFDIR, status))
        {
            await writer.WriteEntryAsync(entry with { Kind = EntryKind.Folder }).ConfigureAwait(false);
        }
        else if (Is(S_IFLNK, status))
        {
            await writer.WriteEntryAsync(entry with { Kind = EntryKind.SymbolicLink, Target = HostFiles.ReadLink(file.HostPath) }).ConfigureAwait(false);
        }
        else if (!Is(S_IFREG, status))
        {
            LogLeftOut(log, file.HostPath);
        }
        else if ((ulong)status.st_nlink > 1 && !_firstNames.TryAdd(Identity(status), name))
        {
            await writer.WriteEntryAsync(entry with { Kind = EntryKind.HardLink, Target = _firstNames[Identity(status)] }).ConfigureAwait(false);
        }
        else
        {
            await AddFileAsync(file.HostPath, entry, status).ConfigureAwait(false);
        }
    }

    private async Task AddFileAsync(string path, ArchiveEntry entry, stat status)
    {
        using SafeFileHandle file = HostFiles.Open(path, O_RDONLY);
        if (SharedLibraries.MayNeedAny(file))
        {
            _programs.Add(path);
        }

        await writer.WriteEntryAsync(entry).ConfigureAwait(false);
        long size = status.st_size;
        for (long offset = 0; offset < size;)
        {
            (offset, long end) = StoredBytes(status) < size ? NextData(file, offset, size) : (0, size);
            while (offset < end)
            {
                int count = RandomAccess.Read(file, _buffer.AsSpan(0, (int)Math.Min(_buffer.Length, end - offset)), offset);
                Memory<byte> data = _buffer.AsMemory(0, count > 0 ? count : throw Changed());

                // Some file systems, such as 9p and NFS 3, cannot say where the holes are.
                if (StoredBytes(status) >= size || data.Span.ContainsAnyExcept((byte)0))
                {
                    await writer.WriteExtentAsync(offset, data).ConfigureAwait(false);
                }

                offset += count;
            }
        }

        bool keptItsSize = RandomAccess.GetLength(file) == size && RandomAccess.Read(file, _buffer.AsSpan(0, 1), size) == 0;
        await writer.WriteExtentAsync(keptItsSize ? size : throw Changed(), default).ConfigureAwait(false);

        IOException Changed() => new($"{path} changed its size while it was read");
    }

    [LoggerMessage(LogLevel.Warning, "{Path} is a device, pipe or socket, and was not copied.")]
    private static partial void LogLeftOut(ILogger logger, string path);
}
