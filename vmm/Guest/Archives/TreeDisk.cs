using MiniVmm.Devices.Host;
using static MiniVmm.Archives.Ext4Volume;

namespace MiniVmm.Archives;

/// <summary>
/// Turns the spool of a <see cref="FileTree"/> into an ext4 disk, by adding the folders and the inodes around the files' bytes.
/// Owners, set-id bits, devices and capabilities are only numbers in that file, so it takes no privilege.
/// </summary>
internal sealed class TreeDisk
{
    private const int MaxLinks = 65000;
    private const int MapOffset = 0x28, MapBytes = 60;
    private const int ExtentBytes = 12, MaxExtentBlocks = 32768;

    private readonly Ext4Volume _volume;
    private readonly Dictionary<TreeNode, (int Number, int Links)> _inodes = [];

    private TreeDisk(Ext4Volume volume) => _volume = volume;

    /// <summary>Makes a file to be a tree's spool, and later its disk.</summary>
    public static FileStream CreateSpool(string path) =>
        new(path, FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None, bufferSize: 0) { Position = FirstDataOffset };

    public static void Write(FileTree tree, FileStream spool, CancellationToken cancellation)
    {
        var disk = new TreeDisk(new Ext4Volume(spool.SafeFileHandle, spool.Position));
        disk._inodes[tree.Root] = (RootInode, Links: 1);
        disk.NumberChildren(tree.Root);
        foreach ((TreeNode node, (int number, int links)) in disk._inodes)
        {
            cancellation.ThrowIfCancellationRequested();
            disk.WriteNode(node, number, links);
        }

        disk._volume.Finish();
    }

    /// <summary>How a mode and a folder's listing each tell the kind of a file.</summary>
    private static (int Mode, byte Listed) TypeOf(TreeNode node) => node.Entry.Kind switch
    {
        TarKind.Folder => (0x4000, 2),
        TarKind.CharacterDevice => (0x2000, 3),
        TarKind.BlockDevice => (0x6000, 4),
        TarKind.Pipe => (0x1000, 5),
        TarKind.SymbolicLink => (0xA000, 7),
        _ => (0x8000, 1),
    };

    private static void PutExtentHeader(Span<byte> map, int entries, int depth)
    {
        Put16(map, 0, 0xF30A); // eh_magic
        Put16(map, 2, entries); // eh_entries
        Put16(map, 4, (map.Length / ExtentBytes) - 1); // eh_max
        Put16(map, 6, depth); // eh_depth
    }

    private static void PutExtents(Span<byte> map, int firstBlock, int blocks)
    {
        int count = 0;
        for (int done = 0; done < blocks; done += MaxExtentBlocks)
        {
            Span<byte> extent = map[(++count * ExtentBytes)..];
            Put32(extent, 0, done); // ee_block
            Put16(extent, 4, Math.Min(blocks - done, MaxExtentBlocks)); // ee_len
            Put32(extent, 8, firstBlock + done); // ee_start_lo
        }

        PutExtentHeader(map, count, depth: 0);
    }

    private void NumberChildren(TreeNode folder)
    {
        foreach ((TreeNode node, _) in folder.Children.Values)
        {
            _inodes[node] = _inodes.TryGetValue(node, out (int Number, int Links) known) ? (known.Number, known.Links + 1) : (_volume.NewInode(), 1);
        }

        foreach ((TreeNode node, _) in folder.Children.Values.Where(child => child.Node.IsFolder))
        {
            NumberChildren(node);
        }
    }

    private void WriteNode(TreeNode node, int number, int links)
    {
        const int SectorsPerBlock = BlockBytes / 512;

        TarEntry entry = node.Entry;
        if (links > MaxLinks)
        {
            throw new InvalidDataException($"'{entry.Name}' has over {MaxLinks} hard links");
        }

        if (node.IsFolder)
        {
            // A folder with more subfolders than ext4 can count has one link.
            int subfolders = node.Children.Values.Count(child => child.Node.IsFolder);
            links = subfolders + 2 > MaxLinks ? 1 : subfolders + 2;
        }

        byte[] inode = new byte[InodeBytes];
        (long size, int blocks) = PutContent(node, inode);
        if (Ext4Attributes.BlockOf(entry) is { } attributes)
        {
            Put32(inode, 0x68, _volume.Append(attributes)); // i_file_acl_lo
            blocks++;
        }

        long seconds = Math.Min(entry.Seconds, int.MaxValue);
        Put16(inode, 0x00, TypeOf(node).Mode | (entry.Kind == TarKind.SymbolicLink ? 0b111_111_111 : entry.Mode)); // i_mode
        Put16(inode, 0x02, entry.Uid); // i_uid
        Put32(inode, 0x04, size); // i_size_lo
        Put32(inode, 0x08, seconds); // i_atime
        Put32(inode, 0x0C, seconds); // i_ctime
        Put32(inode, 0x10, seconds); // i_mtime
        Put16(inode, 0x18, entry.Gid); // i_gid
        Put16(inode, 0x1A, links); // i_links_count
        Put32(inode, 0x1C, blocks * SectorsPerBlock); // i_blocks_lo
        Put32(inode, 0x6C, size >> 32); // i_size_high
        Put16(inode, 0x78, entry.Uid >> 16); // l_i_uid_high
        Put16(inode, 0x7A, entry.Gid >> 16); // l_i_gid_high
        Put16(inode, 0x80, ExtraInodeBytes); // i_extra_isize
        _volume.WriteInode(number, inode, node.IsFolder);
    }

    /// <summary>Fills in what <c>i_block</c> holds for this kind of file.</summary>
    private (long Size, int Blocks) PutContent(TreeNode node, byte[] inode)
    {
        switch (node.Entry.Kind)
        {
            case TarKind.File:
                int first = (int)(node.Offset / BlockBytes);
                _volume.Claim(first, BlocksOf(node.Entry.Size));
                return MapBlocks(inode, first, node.Entry.Size);
            case TarKind.Folder:
                byte[] listing = ListingOf(node);
                return MapBlocks(inode, _volume.Append(listing), listing.Length);
            case TarKind.SymbolicLink:
                byte[] target = ByteText.Encode(node.Entry.Target);
                if (target.Length >= MapBytes)
                {
                    return MapBlocks(inode, _volume.Append(target), target.Length);
                }

                target.CopyTo(inode, MapOffset);
                return (target.Length, 0);
            default:
                (uint major, uint minor) = node.Entry.Device;
                Put32(inode, MapOffset + 4, (minor & 0xff) | ((major & 0xfff) << 8) | ((minor & ~0xffu) << 12));
                return (0, 0);
        }
    }

    /// <summary>The inode holds four extents. One more block holds enough for the largest file that a tree can have.</summary>
    private (long Size, int Blocks) MapBlocks(byte[] inode, int firstBlock, long size)
    {
        const int UsesExtents = 0x80000, ExtentsInInode = 4;

        int blocks = BlocksOf(size);
        Span<byte> map = inode.AsSpan(MapOffset, MapBytes);
        Put32(inode, 0x20, UsesExtents); // i_flags
        if (blocks <= ExtentsInInode * MaxExtentBlocks)
        {
            PutExtents(map, firstBlock, blocks);
            return (size, blocks);
        }

        byte[] leaf = new byte[BlockBytes];
        PutExtents(leaf, firstBlock, blocks);
        PutExtentHeader(map, entries: 1, depth: 1);
        Put32(map, ExtentBytes + 4, _volume.Append(leaf)); // ei_leaf_lo
        return (size, blocks + 1);
    }

    private byte[] ListingOf(TreeNode folder)
    {
        const int NameOffset = 8;

        IEnumerable<(string, TreeNode)> children = folder.Children.Select(child => (child.Key, child.Value.Node));
        List<byte[]> blocks = [];
        int next = BlockBytes;
        int last = 0;
        foreach ((string text, TreeNode node) in children.Prepend(("..", folder.Parent ?? folder)).Prepend((".", folder)))
        {
            byte[] name = ByteText.Encode(text);
            int length = NameOffset + ((name.Length + 3) & ~3);
            if (next + length > BlockBytes)
            {
                blocks.Add(new byte[BlockBytes]);
                next = 0;
            }
            else
            {
                Put16(blocks[^1], last + 4, next - last);
            }

            // An entry reaches to the end of its block until another follows it.
            Span<byte> fields = blocks[^1].AsSpan(next);
            Put32(fields, 0, _inodes[node].Number); // inode
            Put16(fields, 4, fields.Length); // rec_len
            fields[6] = (byte)name.Length; // name_len
            fields[7] = TypeOf(node).Listed; // file_type
            name.CopyTo(fields[NameOffset..]);
            last = next;
            next += length;
        }

        return [.. blocks.SelectMany(block => block)];
    }
}
