using System.Formats.Tar;
using Microsoft.Extensions.Logging;
using Mono.Unix.Native;

namespace MiniVmm.Agent.Copying;

/// <summary>A host file or folder, and its absolute path in the guest.</summary>
internal sealed record Transfer(string HostPath, string GuestPath);

/// <summary>Streams host files as a tar archive, with their modes, times and links. Root owns them all.</summary>
internal sealed partial class ArchivePacker(TarWriter writer, ILogger log, CancellationToken cancellation)
{
    private readonly Dictionary<(ulong Device, ulong Inode), string> _firstNames = [];
    private readonly List<string> _programs = [];

    public static void Check(string hostPath)
    {
        if (Syscall.stat(hostPath, out Stat status) < 0 || Syscall.access(hostPath, AccessModes.R_OK) < 0)
        {
            throw new MiniVmmException($"Cannot copy {hostPath} into the guest: {LastError()}. Name a file or folder that you can read.");
        }

        if (KindOf(status) is not (FilePermissions.S_IFREG or FilePermissions.S_IFDIR))
        {
            throw new MiniVmmException($"Cannot copy {hostPath} into the guest: it is a device, pipe or socket. Name a file or folder, or use standard input.");
        }
    }

    /// <returns>The host paths of the ELF files that it packed.</returns>
    public static async Task<List<string>> PackAsync(IEnumerable<Transfer> transfers, Stream archive, ILogger log, CancellationToken cancellation)
    {
        // Neither is disposed after a failure: that would end the archive as if it were whole.
        var buffered = new BufferedStream(archive, Frame.MaxPayload);
        var writer = new TarWriter(buffered, TarEntryFormat.Gnu, leaveOpen: true);
        var packer = new ArchivePacker(writer, log, cancellation);
        foreach ((string hostPath, string guestPath) in transfers)
        {
            await packer.AddAsync(hostPath, "." + Path.TrimEndingDirectorySeparator(guestPath), followLink: true).ConfigureAwait(false);
        }

        await writer.DisposeAsync().ConfigureAwait(false);
        await buffered.FlushAsync(cancellation).ConfigureAwait(false);
        return packer._programs;
    }

    private static FilePermissions KindOf(Stat status) => status.st_mode & FilePermissions.S_IFMT;

    private static string LastError() => Mono.Unix.UnixMarshal.GetErrorDescription(Stdlib.GetLastError());

    private async Task AddAsync(string path, string name, bool followLink)
    {
        Stat status;
        if ((followLink ? Syscall.stat(path, out status) : Syscall.lstat(path, out status)) < 0)
        {
            throw new IOException($"{path}: {LastError()}");
        }

        switch (KindOf(status))
        {
            case FilePermissions.S_IFDIR:
                await WriteAsync(new(TarEntryType.Directory, name), status).ConfigureAwait(false);
                foreach (string child in Directory.GetFileSystemEntries(path))
                {
                    await AddAsync(child, Path.Join(name, Path.GetFileName(child)), followLink: false).ConfigureAwait(false);
                }

                break;
            case FilePermissions.S_IFLNK:
                await WriteAsync(new(TarEntryType.SymbolicLink, name) { LinkName = new FileInfo(path).LinkTarget! }, status).ConfigureAwait(false);
                break;
            case FilePermissions.S_IFREG when status.st_nlink > 1 && !_firstNames.TryAdd((status.st_dev, status.st_ino), name):
                await WriteAsync(new(TarEntryType.HardLink, name) { LinkName = _firstNames[(status.st_dev, status.st_ino)] }, status).ConfigureAwait(false);
                break;
            case FilePermissions.S_IFREG:
                await AddFileAsync(path, name, status).ConfigureAwait(false);
                break;
            default:
                LogLeftOut(log, path);
                break;
        }
    }

    private async Task AddFileAsync(string path, string name, Stat status)
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
        if (SharedLibraries.MayNeedAny(file.SafeFileHandle))
        {
            _programs.Add(path);
        }

        await WriteAsync(new(TarEntryType.RegularFile, name) { DataStream = file }, status).ConfigureAwait(false);
        if (file.Position != status.st_size)
        {
            throw new IOException($"{path} changed its size while it was read");
        }
    }

    private Task WriteAsync(GnuTarEntry entry, Stat status)
    {
        entry.Mode = (UnixFileMode)(status.st_mode & FilePermissions.ALLPERMS);
        entry.ModificationTime = DateTimeOffset.FromUnixTimeSeconds(Math.Max(status.st_mtime, 0));
        return writer.WriteEntryAsync(entry, cancellation);
    }

    [LoggerMessage(LogLevel.Warning, "{Path} is a device, pipe or socket, and was not copied.")]
    private static partial void LogLeftOut(ILogger logger, string path);
}
