using System.Buffers.Binary;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace MiniVmm.Sharing;

/// <summary>
/// Makes an empty ext4 in a sparse file, by writing a few blocks. mke2fs would do, but a host need not have it, and it takes
/// longer than a warm start can spare. There is no journal and no backup, and Linux sets up each block group when it first uses it.
/// The fields are those of Documentation/filesystems/ext4 in Linux.
/// </summary>
internal static class EmptyExt4
{
    /// <summary>The size of a block group. A file system has two or more, all whole.</summary>
    public const long GroupBytes = (long)BlocksPerGroup * BlockBytes;

    private const int BlockBytes = 4096;
    private const int BlocksPerGroup = 8 * BlockBytes;
    private const int InodesPerGroup = 8192;
    private const int InodeBytes = 256;
    private const int InodeTableBlocks = InodesPerGroup * InodeBytes / BlockBytes;
    private const int DescriptorBytes = 32;
    private const int SuperblockOffset = 1024;

    // The inodes below the second are reserved.
    private const int RootInode = 2, LostAndFoundInode = 11;

    [Flags]
    private enum GroupFlags
    {
        None = 0,
        InodesUninitialized = 1,
        BlocksUninitialized = 2,
        InodeTableZeroed = 4,
    }

    /// <summary>The file must read as zeros.</summary>
    public static void Write(SafeFileHandle file, int groupCount)
    {
        int descriptorBlocks = ((groupCount * DescriptorBytes) + BlockBytes - 1) / BlockBytes;
        Group[] groups = [.. Enumerable.Range(0, groupCount).Select(number => new Group(number, descriptorBlocks))];
        byte[] uuid = Guid.NewGuid().ToByteArray();

        RandomAccess.Write(file, Superblock(groups, uuid), SuperblockOffset);
        WriteBlock(file, 1, Descriptors(groups, uuid));
        WriteBlock(file, groups[0].BlockBitmap, Bitmap(groups[0].UsedBlocks, BlocksPerGroup));
        WriteBlock(file, groups[^1].BlockBitmap, Bitmap(groups[^1].UsedBlocks, BlocksPerGroup));
        WriteBlock(file, groups[0].InodeBitmap, Bitmap(groups[0].UsedInodes, InodesPerGroup));

        int firstData = groups[0].InodeTable + InodeTableBlocks;
        WriteFolder(file, groups[0], RootInode, firstData, [(".", RootInode), ("..", RootInode), ("lost+found", LostAndFoundInode)]);
        WriteFolder(file, groups[0], LostAndFoundInode, firstData + 1, [(".", LostAndFoundInode), ("..", RootInode)]);
    }

    private static byte[] Superblock(Group[] groups, byte[] uuid)
    {
        const int ExtendedAttributes = 0x8, FolderIndex = 0x20, NoBackups = 0x200;
        const int FileTypes = 0x2, Extents = 0x40;
        const int SparseSuper = 0x1, LargeFiles = 0x2, HugeFiles = 0x8, GroupChecksums = 0x10, ManySubfolders = 0x20;
        const int LogOfBlockKibibytes = 2;

        byte[] fields = new byte[1024];
        Put32(fields, 0x00, groups.Length * InodesPerGroup); // s_inodes_count
        Put32(fields, 0x04, groups.Length * BlocksPerGroup); // s_blocks_count_lo
        Put32(fields, 0x0C, groups.Sum(group => BlocksPerGroup - group.UsedBlocks)); // s_free_blocks_count_lo
        Put32(fields, 0x10, groups.Sum(group => InodesPerGroup - group.UsedInodes)); // s_free_inodes_count
        Put32(fields, 0x18, LogOfBlockKibibytes); // s_log_block_size
        Put32(fields, 0x1C, LogOfBlockKibibytes); // s_log_cluster_size
        Put32(fields, 0x20, BlocksPerGroup); // s_blocks_per_group
        Put32(fields, 0x24, BlocksPerGroup); // s_clusters_per_group
        Put32(fields, 0x28, InodesPerGroup); // s_inodes_per_group
        Put16(fields, 0x36, ushort.MaxValue); // s_max_mnt_count: no limit
        Put16(fields, 0x38, 0xEF53); // s_magic
        Put16(fields, 0x3A, 1); // s_state: clean
        Put16(fields, 0x3C, 2); // s_errors: turn read-only
        Put32(fields, 0x4C, 1); // s_rev_level
        Put32(fields, 0x54, LostAndFoundInode); // s_first_ino
        Put16(fields, 0x58, InodeBytes); // s_inode_size
        Put32(fields, 0x5C, ExtendedAttributes | FolderIndex | NoBackups); // s_feature_compat
        Put32(fields, 0x60, FileTypes | Extents); // s_feature_incompat
        Put32(fields, 0x64, SparseSuper | LargeFiles | HugeFiles | GroupChecksums | ManySubfolders); // s_feature_ro_compat
        uuid.CopyTo(fields, 0x68); // s_uuid
        fields[0xFC] = 1; // s_def_hash_version: half MD4
        Put32(fields, 0x100, 0xC); // s_default_mount_opts: user_xattr and acl
        Put32(fields, 0x160, 1); // s_flags: names are hashed as signed bytes
        return fields;
    }

    private static byte[] Descriptors(Group[] groups, byte[] uuid)
    {
        const int ChecksumOffset = 0x1E;

        byte[] table = new byte[groups.Length * DescriptorBytes];
        Span<byte> number = stackalloc byte[sizeof(int)];
        ushort seed = Crc16(ushort.MaxValue, uuid);
        foreach (Group group in groups)
        {
            // e2fsck wants the last group's block bitmap to be on the disk.
            GroupFlags flags = GroupFlags.InodeTableZeroed
                | (group.IsFirst ? GroupFlags.None : GroupFlags.InodesUninitialized)
                | (group.IsFirst || group == groups[^1] ? GroupFlags.None : GroupFlags.BlocksUninitialized);
            Span<byte> fields = table.AsSpan(group.Number * DescriptorBytes, DescriptorBytes);
            Put32(fields, 0x00, group.BlockBitmap); // bg_block_bitmap_lo
            Put32(fields, 0x04, group.InodeBitmap); // bg_inode_bitmap_lo
            Put32(fields, 0x08, group.InodeTable); // bg_inode_table_lo
            Put16(fields, 0x0C, BlocksPerGroup - group.UsedBlocks); // bg_free_blocks_count_lo
            Put16(fields, 0x0E, InodesPerGroup - group.UsedInodes); // bg_free_inodes_count_lo
            Put16(fields, 0x10, group.Folders); // bg_used_dirs_count_lo
            Put16(fields, 0x12, (int)flags); // bg_flags
            Put16(fields, 0x1C, InodesPerGroup - group.UsedInodes); // bg_itable_unused_lo
            Put32(number, 0, group.Number);
            Put16(fields, ChecksumOffset, Crc16(Crc16(seed, number), fields[..ChecksumOffset]));
        }

        return table;
    }

    /// <summary>The bits past <paramref name="total"/> are set too.</summary>
    private static byte[] Bitmap(int used, int total)
    {
        byte[] bits = new byte[BlockBytes];
        bits.AsSpan(0, used / 8).Fill(byte.MaxValue);
        bits[used / 8] = (byte)((1 << (used % 8)) - 1);
        bits.AsSpan(total / 8).Fill(byte.MaxValue);
        return bits;
    }

    /// <summary>All of its <paramref name="entries"/> are folders, so each stands for one link to it.</summary>
    private static void WriteFolder(SafeFileHandle file, Group group, int inode, int block, (string Name, int Inode)[] entries)
    {
        const int FolderOfMode755 = 0x41ED, FolderType = 2, SectorBytes = 512;

        byte[] fields = new byte[InodeBytes];
        Put16(fields, 0x00, FolderOfMode755); // i_mode
        Put32(fields, 0x04, BlockBytes); // i_size_lo
        Put16(fields, 0x1A, entries.Length); // i_links_count
        Put32(fields, 0x1C, BlockBytes / SectorBytes); // i_blocks_lo
        Put32(fields, 0x28, block); // i_block[0]
        RandomAccess.Write(file, fields, ((long)group.InodeTable * BlockBytes) + ((inode - 1) * InodeBytes));

        byte[] listing = new byte[BlockBytes];
        Span<byte> rest = listing;
        foreach ((string name, int target) in entries)
        {
            int length = name == entries[^1].Name ? rest.Length : 8 + ((name.Length + 3) & ~3);
            Put32(rest, 0, target); // inode
            Put16(rest, 4, length); // rec_len
            rest[6] = (byte)name.Length; // name_len
            rest[7] = FolderType; // file_type
            Encoding.ASCII.GetBytes(name, rest[8..]);
            rest = rest[length..];
        }

        WriteBlock(file, block, listing);
    }

    private static ushort Crc16(ushort crc, ReadOnlySpan<byte> bytes)
    {
        const int Polynomial = 0xA001;
        foreach (byte value in bytes)
        {
            crc ^= value;
            for (int bit = 0; bit < 8; bit++)
            {
                crc = (ushort)((crc >> 1) ^ ((crc & 1) * Polynomial));
            }
        }

        return crc;
    }

    private static void WriteBlock(SafeFileHandle file, long block, byte[] bytes) => RandomAccess.Write(file, bytes, block * BlockBytes);

    private static void Put16(Span<byte> fields, int offset, int value) => BinaryPrimitives.WriteUInt16LittleEndian(fields[offset..], (ushort)value);

    private static void Put32(Span<byte> fields, int offset, int value) => BinaryPrimitives.WriteInt32LittleEndian(fields[offset..], value);

    /// <summary>A group starts with its two bitmaps and its inodes. The first has the superblock and the descriptors before them, and the two folders after.</summary>
    private readonly record struct Group(int Number, int DescriptorBlocks)
    {
        public bool IsFirst => Number == 0;

        public int BlockBitmap => IsFirst ? 1 + DescriptorBlocks : Number * BlocksPerGroup;

        public int InodeBitmap => BlockBitmap + 1;

        public int InodeTable => InodeBitmap + 1;

        public int Folders => IsFirst ? 2 : 0;

        public int UsedBlocks => InodeTable + InodeTableBlocks + Folders - (Number * BlocksPerGroup);

        public int UsedInodes => IsFirst ? LostAndFoundInode : 0;
    }
}
