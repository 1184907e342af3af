using MiniVmm.Devices.Host;

namespace MiniVmm.Archives;

/// <summary>
/// What a stranger's archives hold, laid one over another in memory. Paths and links are followed only within this tree,
/// and the files' bytes go into one spool, so no name from an archive is ever given to the host while it is read.
/// </summary>
/// <param name="spool">Takes each file's bytes from its position on, at a multiple of <see cref="Alignment"/>.</param>
/// <remarks>An archive that is malformed or oversteps throws <see cref="InvalidDataException"/>.</remarks>
internal sealed class FileTree(Stream spool)
{
    public const int Alignment = 4096;
    public const long MaxBytes = 32 * Sizes.GiB;
    public const int MaxEntries = 2_000_000;

    private const long MaxTextBytes = 256 * Sizes.MiB;
    private const int MaxNameBytes = 255, MaxPathBytes = 4095, MaxDepth = 256, MaxLinksFollowed = 40;
    private const string Whiteout = ".wh.", OpaqueWhiteout = ".wh..wh..opq";

    private static readonly TarEntry ImpliedFolder = new("", TarKind.Folder) { Mode = 0b111_101_101 };

    private int _archive;
    private int _entries;
    private long _bytes;
    private long _textBytes;

    public TreeNode Root { get; } = new(ImpliedFolder, parent: null, "");

    /// <summary>Lays a tar archive over the earlier ones. In an image's layer, a whiteout removes what those had.</summary>
    public void Add(Stream archive, bool isLayer, CancellationToken cancellation)
    {
        _archive++;
        var tar = new TarStream(archive) { IsLayer = isLayer };
        while (tar.ReadEntry() is { } entry)
        {
            cancellation.ThrowIfCancellationRequested();
            Count(entry);
            long offset = spool.Position;
            tar.CopyContent(entry, spool, cancellation);
            spool.Position += -entry.Size & (Alignment - 1);
            Place(entry, offset, isLayer);
        }
    }

    /// <summary>Adds one file that came in no archive.</summary>
    public void AddFile(string name, Stream content)
    {
        var entry = new TarEntry(name, TarKind.File) { Mode = 0b110_100_100, Size = content.Length };
        Count(entry);
        long offset = spool.Position;
        content.CopyTo(spool);
        spool.Position += -entry.Size & (Alignment - 1);
        Place(entry, offset, isLayer: false);
    }

    /// <summary>Makes sure of a folder, as <c>mkdir -p</c> does.</summary>
    public void AddFolder(string path) => Walk(Root, path, makesFolders: true);

    /// <summary>Follows a path from a folder, as a process that has this tree as its root would.</summary>
    /// <returns>The path from the root that has no link in it, or null if it leads nowhere.</returns>
    public string? Resolve(TreeNode folder, string path) => Walk(folder, path, makesFolders: false) switch
    {
        null => null,
        { Node.IsFolder: true } end => end.Node.FolderPath,
        { } end => Path.Join(end.Folder.FolderPath, end.Name),
    };

    private static string[] Steps(string path) => [.. path.Split('/').Where(step => step is not ("" or "."))];

    /// <summary>Splits off the last step, which is empty for the root.</summary>
    private static (string Folder, string Name) Split(string path)
    {
        string[] steps = Steps(path);
        if (steps.Contains(".."))
        {
            throw new InvalidDataException($"it names '{path}', which climbs out of its folder");
        }

        return (string.Join('/', steps.SkipLast(1)), steps.LastOrDefault(""));
    }

    private void Count(TarEntry entry)
    {
        _bytes += Math.Min(entry.Size, MaxBytes + 1);
        _textBytes += entry.Name.Length + entry.Target.Length + entry.ExtendedAttributes.Sum(pair => pair.Name.Length + pair.Value.Length);
        if (_bytes > MaxBytes || ++_entries > MaxEntries || _textBytes > MaxTextBytes)
        {
            throw new InvalidDataException(
                $"it holds over {Sizes.Format(MaxBytes)}, {MaxEntries} entries, or {Sizes.Format(MaxTextBytes)} of names and attributes");
        }

        if (ByteText.Encode(entry.Name).Length > MaxPathBytes || ByteText.Encode(entry.Target).Length > MaxPathBytes)
        {
            throw new InvalidDataException($"it has a path of over {MaxPathBytes} bytes");
        }
    }

    private void Place(TarEntry entry, long offset, bool isLayer)
    {
        (string parent, string name) = Split(entry.Name);
        if (name == "")
        {
            Root.Entry = entry.Kind == TarKind.Folder ? entry : throw new InvalidDataException("its top is no folder");
            return;
        }

        bool isWhiteout = isLayer && name.StartsWith(Whiteout, StringComparison.Ordinal);
        TreeNode? folder = Walk(Root, parent, makesFolders: true)?.Node;
        if (folder is not { IsFolder: true })
        {
            // Some tools write a whiteout for each child of a folder that became a file.
            if (isWhiteout)
            {
                return;
            }

            throw new InvalidDataException($"it names '{entry.Name}', whose parent is no folder");
        }

        if (isWhiteout)
        {
            HideEarlier(folder, name == OpaqueWhiteout ? [.. folder.Children.Keys] : [name[Whiteout.Length..]]);
        }
        else
        {
            folder.Children[name] = (NodeFor(entry, folder, name, offset), _archive);
        }
    }

    private TreeNode NodeFor(TarEntry entry, TreeNode folder, string name, long offset)
    {
        if (ByteText.Encode(name).Length > MaxNameBytes || folder.Depth >= MaxDepth)
        {
            throw new InvalidDataException($"it has a name of over {MaxNameBytes} bytes, or folders over {MaxDepth} deep");
        }

        switch (entry.Kind)
        {
            case TarKind.HardLink:
                return Original(entry);
            case TarKind.SymbolicLink when entry.Target == "":
                throw new InvalidDataException($"its link '{entry.Name}' has no target");
            case TarKind.Folder when folder.Children.GetValueOrDefault(name).Node is { IsFolder: true } existing:
                existing.Entry = entry;
                return existing;
            default:
                return new TreeNode(entry, folder, name) { Offset = offset };
        }
    }

    private TreeNode Original(TarEntry link)
    {
        (string parent, string name) = Split(link.Target);
        TreeNode? folder = Walk(Root, parent, makesFolders: false)?.Node;
        if (folder?.Children.GetValueOrDefault(name).Node is not { IsFolder: false } original)
        {
            throw new InvalidDataException($"it links '{link.Name}' to '{link.Target}', which is not one of its files");
        }

        return original;
    }

    /// <summary>A whiteout spares what its own layer has made, wherever in the layer that stands.</summary>
    private void HideEarlier(TreeNode folder, string[] names)
    {
        foreach (string name in names)
        {
            (TreeNode? node, int archive) = folder.Children.GetValueOrDefault(name);
            if (node is null || archive < _archive)
            {
                folder.Children.Remove(name);
            }
            else if (node.IsFolder)
            {
                HideEarlier(node, [.. node.Children.Keys]);
            }
        }
    }

    /// <returns>The last node, and where it was found. Null if the path leads nowhere.</returns>
    private (TreeNode Node, TreeNode Folder, string Name)? Walk(TreeNode start, string path, bool makesFolders)
    {
        TreeNode node = path.StartsWith('/') ? Root : start;
        (TreeNode Folder, string Name) place = (node, "");
        var steps = new Stack<string>(Enumerable.Reverse(Steps(path)));
        int linksFollowed = 0;
        while (steps.TryPop(out string? step))
        {
            if (!node.IsFolder)
            {
                return null;
            }

            TreeNode? next = step == ".." ? node.Parent ?? Root : Child(node, step, makesFolders);
            if (next is not { Entry: { Kind: TarKind.SymbolicLink, Target: string target } })
            {
                if (next is null)
                {
                    return null;
                }

                place = (node, step);
                node = next;
                continue;
            }

            if (++linksFollowed > MaxLinksFollowed)
            {
                return null;
            }

            node = target.StartsWith('/') ? Root : node;
            foreach (string further in Enumerable.Reverse(Steps(target)))
            {
                steps.Push(further);
            }
        }

        return (node, place.Folder, place.Name);
    }

    private TreeNode? Child(TreeNode folder, string name, bool makesFolders)
    {
        TreeNode? child = folder.Children.GetValueOrDefault(name).Node;
        if (!makesFolders || child is { IsFolder: false })
        {
            return child;
        }

        if (child is null)
        {
            Count(ImpliedFolder with { Name = name });
            child = NodeFor(ImpliedFolder, folder, name, offset: 0);
        }

        folder.Children[name] = (child, _archive);
        return child;
    }
}
