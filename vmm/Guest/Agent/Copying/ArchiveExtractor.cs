using Microsoft.Extensions.Logging;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Agent.Copying;

/// <summary>
/// Unpacks an untrusted archive that holds one file, or one folder named ".". Nothing is written outside the target:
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
    private const UnixFileMode KeptModes = (UnixFileMode)0b001_111_111_111;
    private const int PrivateMode = 0b110_000_000;
    private const UnixFileMode OwnerOnly = UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute;

    private readonly string _target = HostFiles.FullPath(hostPath);
    private readonly HashSet<string> _folders = [""];
    private readonly HashSet<string> _files = [];
    private readonly Stack<(string Path, ArchiveEntry Entry)> _newFolders = [];
    private int _leftOut;

    /// <summary>Whether a link at the target itself is followed. Those inside it never are.</summary>
    public bool FollowsLink { get; init; } = true;

    /// <exception cref="InvalidDataException">The archive is malformed or oversteps.</exception>
    /// <exception cref="IOException">The archive ends early, or the host cannot store it.</exception>
    public async Task ExtractAsync(Stream archive, CancellationToken cancellation)
    {
        links.RefuseAlong(_target);
        var reader = new ArchiveReader(archive, cancellation);
        ArchiveEntry? first = await reader.ReadEntryAsync().ConfigureAwait(false);
        await (first?.Kind switch
        {
            EntryKind.Folder => ExtractFolderAsync(first, reader),
            EntryKind.File => ExtractSingleFileAsync(first, reader, cancellation),
            _ => throw new InvalidDataException("it is neither a file nor a folder"),
        }).ConfigureAwait(false);
    }

    private static string RelativeName(string name)
    {
        string[] parts = name.Split('/', StringSplitOptions.RemoveEmptyEntries).Where(part => part != ".").ToArray();
        return name.StartsWith('/') || parts.Length == 0 || parts.Contains("..")
            ? throw new InvalidDataException($"the archive names '{name}', which is not inside the folder")
            : string.Join('/', parts);
    }

    private static void SetModeAndTime(string path, ArchiveEntry entry) => HostFiles.SetModeAndTime(path, entry.Mode & KeptModes, entry.Seconds, entry.Nanoseconds);

    private static async Task WriteFileAsync(ArchiveEntry entry, ArchiveReader reader, ResultFile file)
    {
        (long offset, ReadOnlyMemory<byte> bytes) = await reader.ReadExtentAsync().ConfigureAwait(false);
        for (; !bytes.IsEmpty; (offset, bytes) = await reader.ReadExtentAsync().ConfigureAwait(false))
        {
            file.WriteAt(offset, bytes.Span);
        }

        file.SetLength(offset);
        file.SetModeAndTime(entry.Mode & KeptModes, entry.Seconds, entry.Nanoseconds);
        file.Commit();
    }

    /// <summary>A pipe or a device has no holes, so it gets their zeros.</summary>
    private static async Task PourFileAsync(ArchiveReader reader, Stream sink, CancellationToken cancellation)
    {
        byte[] zeros = new byte[ArchiveFormat.MaxExtent];
        ReadOnlyMemory<byte> bytes;
        long position = 0;
        do
        {
            (long offset, bytes) = await reader.ReadExtentAsync().ConfigureAwait(false);
            for (; position < offset; position += zeros.Length)
            {
                await sink.WriteAsync(zeros.AsMemory(0, (int)Math.Min(zeros.Length, offset - position)), cancellation).ConfigureAwait(false);
            }

            await sink.WriteAsync(bytes, cancellation).ConfigureAwait(false);
            position = offset + bytes.Length;
        }
        while (!bytes.IsEmpty);
    }

    private async Task ExtractSingleFileAsync(ArchiveEntry entry, ArchiveReader reader, CancellationToken cancellation)
    {
        if (_target.EndsWith('/'))
        {
            RemoveUnfollowedLink();
        }

        bool goesInside = _target.EndsWith('/') || HostFiles.Is(S_IFDIR, _target, FollowsLink);
        string path = goesInside ? Path.Join(_target, fileName) : _target;
        HostFiles.MakeFolder(Path.GetDirectoryName(path)!);

        // Only a path that the user named in full may be a link or a device, such as /dev/stdout.
        using ResultFile file = goesInside || !FollowsLink
            ? ResultFile.InFolder(path, PrivateMode)
            : ResultFile.AtUsersPath(path, PrivateMode);
        await (file.IsStream ? PourFileAsync(reader, file, cancellation) : WriteFileAsync(entry, reader, file)).ConfigureAwait(false);
    }

    private void RemoveUnfollowedLink()
    {
        string name = Path.TrimEndingDirectorySeparator(_target);
        if (!FollowsLink && HostFiles.Is(S_IFLNK, name, followLink: false))
        {
            HostFiles.Remove(name);
        }
    }

    private async Task ExtractFolderAsync(ArchiveEntry top, ArchiveReader reader)
    {
        RemoveUnfollowedLink();
        MakeFolder(top, _target);
        (int count, int nameLength) = (0, 0);
        while (await reader.ReadEntryAsync().ConfigureAwait(false) is { } entry)
        {
            if (++count > MaxEntries || (nameLength += entry.Name.Length) > MaxTotalNameLength)
            {
                throw new InvalidDataException($"it has over {MaxEntries} entries, or over {MaxTotalNameLength >> 20} MiB of names");
            }

            await ExtractEntryAsync(entry, reader).ConfigureAwait(false);
        }

        // Last, and children first, since a folder's mode may forbid writing in it.
        foreach ((string path, ArchiveEntry entry) in _newFolders)
        {
            SetModeAndTime(path, entry);
        }

        if (_leftOut > 0)
        {
            LogLeftOut(log, _leftOut, hostPath);
        }
    }

    private async Task ExtractEntryAsync(ArchiveEntry entry, ArchiveReader reader)
    {
        string name = RelativeName(entry.Name);
        if (!_folders.Contains(Path.GetDirectoryName(name)!))
        {
            throw new InvalidDataException($"the archive names '{name}', whose parent is not one of its folders");
        }

        // Whatever has the name is replaced, so that no link is followed. Replacing a folder fails.
        string path = Path.Join(_target, name);
        switch (entry.Kind)
        {
            case EntryKind.Folder:
                if (!HostFiles.Is(S_IFDIR, path, followLink: false))
                {
                    HostFiles.Remove(path);
                }

                MakeFolder(entry, path);
                _folders.Add(name);
                _files.Remove(name);
                break;
            case EntryKind.File:
                using (ResultFile file = ResultFile.InFolder(path, PrivateMode))
                {
                    await WriteFileAsync(entry, reader, file).ConfigureAwait(false);
                }

                _files.Add(name);
                break;
            case EntryKind.SymbolicLink when entry.Target.Length > 0:
                ResultFile.Replace(path, draft => links.Create(draft, entry.Target));
                _files.Remove(name);
                break;
            case EntryKind.HardLink:
                MakeHardLink(RelativeName(entry.Target), path);
                break;
            default:
                _leftOut++;
                break;
        }
    }

    /// <summary>A folder that was there already keeps its mode.</summary>
    private void MakeFolder(ArchiveEntry entry, string path)
    {
        if (!HostFiles.Is(S_IFDIR, path, followLink: true))
        {
            HostFiles.MakeFolder(path, OwnerOnly);
            _newFolders.Push((path, entry with { Name = "", Target = "" }));
        }
    }

    private void MakeHardLink(string original, string path)
    {
        if (!_files.Contains(original))
        {
            throw new InvalidDataException($"the archive links to '{original}', which is not one of its files");
        }

        ResultFile.Replace(path, draft => HostFiles.Link(draft, Path.Join(_target, original), symbolic: false));
    }

    [LoggerMessage(LogLevel.Warning, "{Count} devices, pipes or sockets were left out of {Path}.")]
    private static partial void LogLeftOut(ILogger logger, int count, string path);
}
