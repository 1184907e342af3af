using System.Formats.Tar;
using Microsoft.Extensions.Logging;
using Mono.Unix.Native;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// Unpacks an untrusted tar archive that holds one file, or one folder named ".". Nothing is written outside the target:
/// an entry's parent must be a real folder that an earlier entry named, and a folder is never replaced.
/// </summary>
/// <param name="hostPath">The target.</param>
/// <param name="fileName">What a single file is called inside a target that is a folder. The archive has no say in it.</param>
/// <param name="links">Shared by all copies from one guest.</param>
/// <param name="log">Told when entries are left out.</param>
internal sealed partial class ArchiveExtractor(string hostPath, string fileName, GuestLinks links, ILogger log)
{
    public const int MaxEntries = 1_000_000;
    private const int MaxTotalNameLength = 128 * 1024 * 1024;

    // Never set-user-id or set-group-id: the guest would choose what runs with the user's rights.
    private const UnixFileMode KeptModes = ~(UnixFileMode.SetUser | UnixFileMode.SetGroup);
    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    private readonly string _target = Path.GetFullPath(hostPath);
    private readonly HashSet<string> _folders = [""];
    private readonly HashSet<string> _files = [];
    private readonly Stack<(string Path, UnixFileMode Mode, DateTime Time)> _newFolders = [];
    private int _leftOut;

    /// <exception cref="InvalidDataException">The archive is malformed or oversteps.</exception>
    /// <exception cref="IOException">The archive ends early, or the host cannot store it.</exception>
    public async Task ExtractAsync(Stream archive, CancellationToken cancellation)
    {
        links.RefuseAlong(_target);
        using var reader = new TarReader(new BoundedTarStream(archive));
        TarEntry? first = await NextAsync(reader, cancellation).ConfigureAwait(false);
        if (first?.EntryType is TarEntryType.Directory)
        {
            await ExtractFolderAsync(first, reader, cancellation).ConfigureAwait(false);
        }
        else if (first?.EntryType is TarEntryType.RegularFile)
        {
            await ExtractSingleFileAsync(first, cancellation).ConfigureAwait(false);
        }
        else
        {
            throw new InvalidDataException("it is neither a file nor a folder");
        }
    }

    private static async Task<TarEntry?> NextAsync(TarReader reader, CancellationToken cancellation)
    {
        try
        {
            return await reader.GetNextEntryAsync(copyData: false, cancellation).ConfigureAwait(false);
        }
        catch (Exception error) when (error is FormatException or ArithmeticException or ArgumentException or InvalidOperationException or NotSupportedException)
        {
            throw new InvalidDataException("the archive is malformed", error);
        }
    }

    private static string RelativeName(string name)
    {
        string[] parts = name.Split('/', StringSplitOptions.RemoveEmptyEntries).Where(part => part != ".").ToArray();
        return name.StartsWith('/') || name.Contains('\0') || parts.Length == 0 || parts.Contains("..")
            ? throw new InvalidDataException($"the archive names '{name}', which is not inside the folder")
            : string.Join('/', parts);
    }

    private static async Task WriteFileAsync(TarEntry entry, string path, FileMode mode, CancellationToken cancellation)
    {
        using var file = new FileStream(path, mode, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
        bool isOrdinaryFile = Syscall.stat(path, out Stat status) == 0 && (status.st_mode & FilePermissions.S_IFMT) == FilePermissions.S_IFREG;
        if (isOrdinaryFile)
        {
            File.SetUnixFileMode(file.SafeFileHandle, entry.Mode & KeptModes);
        }

        if (entry.DataStream is { } data)
        {
            await data.CopyToAsync(file, cancellation).ConfigureAwait(false);
            if (data.Position != entry.Length)
            {
                throw new EndOfStreamException($"the archive ends inside '{entry.Name}'");
            }
        }

        if (isOrdinaryFile)
        {
            File.SetLastWriteTimeUtc(file.SafeFileHandle, entry.ModificationTime.UtcDateTime);
        }
    }

    private Task ExtractSingleFileAsync(TarEntry entry, CancellationToken cancellation)
    {
        bool goesInside = _target.EndsWith('/') || Directory.Exists(_target);
        string path = goesInside ? Path.Join(_target, fileName) : _target;
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);

        // Only a path that the user named in full may be a link or a device, such as /dev/stdout.
        if (goesInside || (Syscall.lstat(path, out Stat status) == 0 && (status.st_mode & FilePermissions.S_IFMT) == FilePermissions.S_IFREG))
        {
            File.Delete(path);
        }

        return WriteFileAsync(entry, path, FileMode.Create, cancellation);
    }

    private async Task ExtractFolderAsync(TarEntry top, TarReader reader, CancellationToken cancellation)
    {
        MakeFolder(top, _target);
        (int count, int nameLength) = (0, 0);
        while (await NextAsync(reader, cancellation).ConfigureAwait(false) is { } entry)
        {
            if (++count > MaxEntries || (nameLength += entry.Name.Length) > MaxTotalNameLength)
            {
                throw new InvalidDataException($"it has over {MaxEntries} entries, or over {MaxTotalNameLength >> 20} MiB of names");
            }

            await ExtractEntryAsync(entry, cancellation).ConfigureAwait(false);
        }

        // Last, and children first, since a folder's mode may forbid writing in it.
        foreach ((string path, UnixFileMode mode, DateTime time) in _newFolders)
        {
            Directory.SetLastWriteTimeUtc(path, time);
            File.SetUnixFileMode(path, mode);
        }

        if (_leftOut > 0)
        {
            LogLeftOut(log, _leftOut, hostPath);
        }
    }

    private async Task ExtractEntryAsync(TarEntry entry, CancellationToken cancellation)
    {
        string name = RelativeName(entry.Name);
        if (!_folders.Contains(Path.GetDirectoryName(name)!))
        {
            throw new InvalidDataException($"the archive names '{name}', whose parent is not one of its folders");
        }

        // Whatever has the name goes first, so that no link is followed. Deleting a folder fails.
        string path = Path.Join(_target, name);
        switch (entry.EntryType)
        {
            case TarEntryType.Directory:
                if (!Directory.Exists(path) || new FileInfo(path).LinkTarget is not null)
                {
                    File.Delete(path);
                }

                MakeFolder(entry, path);
                _folders.Add(name);
                break;
            case TarEntryType.RegularFile:
                File.Delete(path);
                await WriteFileAsync(entry, path, FileMode.CreateNew, cancellation).ConfigureAwait(false);
                _files.Add(name);
                break;
            case TarEntryType.SymbolicLink when entry.LinkName.Length > 0 && !entry.LinkName.Contains('\0'):
                File.Delete(path);
                links.Create(path, entry.LinkName);
                _files.Remove(name);
                break;
            case TarEntryType.HardLink:
                MakeHardLink(RelativeName(entry.LinkName), path);
                break;
            default:
                _leftOut++;
                break;
        }
    }

    /// <summary>A folder that was there already keeps its mode.</summary>
    private void MakeFolder(TarEntry entry, string path)
    {
        if (!Directory.Exists(path))
        {
            Directory.CreateDirectory(path, OwnerOnly);
            _newFolders.Push((path, entry.Mode & KeptModes, entry.ModificationTime.UtcDateTime));
        }
    }

    private void MakeHardLink(string original, string path)
    {
        if (!_files.Contains(original))
        {
            throw new InvalidDataException($"the archive links to '{original}', which is not one of its files");
        }

        File.Delete(path);
        if (Syscall.link(Path.Join(_target, original), path) < 0)
        {
            throw new IOException($"cannot make the hard link {path}: {Stdlib.GetLastError()}");
        }
    }

    [LoggerMessage(LogLevel.Warning, "{Count} devices, pipes or sockets were left out of {Path}.")]
    private static partial void LogLeftOut(ILogger logger, int count, string path);
}
