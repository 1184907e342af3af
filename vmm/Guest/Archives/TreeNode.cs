namespace MiniVmm.Archives;

/// <summary>A file of any kind in a <see cref="FileTree"/>. Hard links are several names of one node.</summary>
internal sealed class TreeNode(TarEntry entry, TreeNode? parent, string name)
{
    /// <summary>Its kind, owner and the like. A later entry for a folder replaces these, and keeps the folder's children.</summary>
    public TarEntry Entry { get; set; } = entry;

    /// <summary>The folder in which it was made, or null for the root.</summary>
    public TreeNode? Parent => parent;

    /// <summary>The name with which it was made.</summary>
    public string Name => name;

    public int Depth { get; } = parent is null ? 0 : parent.Depth + 1;

    /// <summary>Where a file's bytes lie in the spool.</summary>
    public long Offset { get; init; }

    public bool IsFolder => Entry.Kind == TarKind.Folder;

    /// <summary>Each with the number of the last archive that named it, or anything under it.</summary>
    public SortedDictionary<string, (TreeNode Node, int Archive)> Children => field ??= new(StringComparer.Ordinal);

    /// <summary>A folder's path from the root, which is "".</summary>
    public string FolderPath => parent is null ? "" : Path.Join(parent.FolderPath, name);
}
