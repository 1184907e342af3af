using System.Buffers.Binary;
using System.Collections;
using System.Numerics;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Host;

namespace MiniVmm.Archives;

/// <summary>
/// The blocks and inodes of a new ext4 in a sparse file. Every group's bitmaps and inodes lie at the front, so all the rest is
/// one run for data. There is no journal and no backup. The fields are those of Documentation/filesystems/ext4 in Linux.
/// </summary>
/// <param name="file">Must read as zeros before <see cref="FirstDataOffset"/>.</param>
/// <param name="usedLength">Where the data that is in the file already ends.</param>
internal sealed class Ext4Volume(SafeFileHandle file, long usedLength)
{
    public const int BlockBytes = FileTree.Alignment;
    public const int InodeBytes = 256, ExtraInodeBytes = 32;
    public const int RootInode = 2;
    public const long Bytes = 64 * Sizes.GiB;
    public const long FirstDataOffset = (long)FirstDataBlock * BlockBytes;

    private const int FirstInode = 11;
    private const int BlocksPerGroup = 8 * BlockBytes, InodesPerGroup = 8192, DescriptorBytes = 32;
    private const int Groups = (int)(Bytes / BlockBytes / BlocksPerGroup);
    private const int TableBlocks = InodesPerGroup * InodeBytes / BlockBytes;
    private const int FirstBlockBitmap = 1 + (Groups * DescriptorBytes / BlockBytes);
    private const int FirstInodeBitmap = FirstBlockBitmap + Groups;
    private const int FirstTable = FirstInodeBitmap + Groups;
    private const int FirstDataBlock = FirstTable + (Groups * TableBlocks);

    private readonly BitArray _usedBlocks = new(Groups * BlocksPerGroup);
    private readonly int[] _folders = new int[Groups];
    private int _nextBlock = BlocksOf(usedLength);
    private int _lastInode = FirstInode - 1;

    public static int BlocksOf(long bytes) => (int)((bytes + BlockBytes - 1) / BlockBytes);

    public static void Put16(Span<byte> fields, int offset, long value) => BinaryPrimitives.WriteUInt16LittleEndian(fields[offset..], (ushort)value);

    public static void Put32(Span<byte> fields, int offset, long value) => BinaryPrimitives.WriteUInt32LittleEndian(fields[offset..], (uint)value);

    public int NewInode() => ++_lastInode;

    /// <summary>Marks blocks as in use. The data of a file that a later layer removed is never claimed, and so is free.</summary>
    public void Claim(int first, int count)
    {
        for (int block = first; block < first + count; block++)
        {
            _usedBlocks[block] = true;
        }
    }

    /// <returns>The first of the new blocks that hold these bytes.</returns>
    public int Append(ReadOnlySpan<byte> bytes)
    {
        int first = _nextBlock;
        _nextBlock += BlocksOf(bytes.Length);
        Claim(first, _nextBlock - first);
        WriteAt(first, bytes);
        return first;
    }

    public void WriteInode(int number, ReadOnlySpan<byte> fields, bool isFolder)
    {
        _folders[(number - 1) / InodesPerGroup] += isFolder ? 1 : 0;
        RandomAccess.Write(file, fields, ((long)FirstTable * BlockBytes) + ((number - 1L) * InodeBytes));
    }

    /// <summary>Writes the bitmaps, the groups' descriptors and the superblock.</summary>
    public void Finish()
    {
        const int SuperblockOffset = 1024;

        Claim(0, FirstDataBlock);
        byte[] blockBitmaps = new byte[Groups * BlockBytes];
        _usedBlocks.CopyTo(blockBitmaps, 0);
        byte[] descriptors = new byte[Groups * DescriptorBytes];
        int freeBlocks = 0;
        for (int group = 0; group < Groups; group++)
        {
            freeBlocks += WriteGroup(group, blockBitmaps.AsSpan(group * BlockBytes, BlockBytes), descriptors.AsSpan(group * DescriptorBytes));
        }

        WriteAt(1, descriptors);
        RandomAccess.Write(file, Superblock(freeBlocks), SuperblockOffset);
        RandomAccess.SetLength(file, Bytes);
    }

    /// <returns>Its free blocks.</returns>
    private int WriteGroup(int group, ReadOnlySpan<byte> blockBitmap, Span<byte> descriptor)
    {
        int freeBlocks = BlocksPerGroup;
        foreach (byte bits in blockBitmap)
        {
            freeBlocks -= BitOperations.PopCount(bits);
        }

        if (freeBlocks < BlocksPerGroup)
        {
            WriteAt(FirstBlockBitmap + group, blockBitmap);
        }

        // The bits past the group's last inode are set too.
        int usedInodes = Math.Clamp(_lastInode - (group * InodesPerGroup), 0, InodesPerGroup);
        byte[] inodeBitmap = new byte[BlockBytes];
        inodeBitmap.AsSpan(0, usedInodes / 8).Fill(byte.MaxValue);
        inodeBitmap[usedInodes / 8] = (byte)((1 << (usedInodes % 8)) - 1);
        inodeBitmap.AsSpan(InodesPerGroup / 8).Fill(byte.MaxValue);
        WriteAt(FirstInodeBitmap + group, inodeBitmap);

        Put32(descriptor, 0x00, FirstBlockBitmap + group); // bg_block_bitmap_lo
        Put32(descriptor, 0x04, FirstInodeBitmap + group); // bg_inode_bitmap_lo
        Put32(descriptor, 0x08, FirstTable + (group * TableBlocks)); // bg_inode_table_lo
        Put16(descriptor, 0x0C, freeBlocks); // bg_free_blocks_count_lo
        Put16(descriptor, 0x0E, InodesPerGroup - usedInodes); // bg_free_inodes_count_lo
        Put16(descriptor, 0x10, _folders[group]); // bg_used_dirs_count_lo
        return freeBlocks;
    }

    private byte[] Superblock(int freeBlocks)
    {
        const int ExtendedAttributes = 0x8, FolderIndex = 0x20, NoBackups = 0x200;
        const int FileTypes = 0x2, Extents = 0x40, FlexibleGroups = 0x200;
        const int SparseSuper = 0x1, LargeFiles = 0x2, HugeFiles = 0x8, ManySubfolders = 0x20, LargeInodes = 0x40;
        const int LogOfBlockKibibytes = 2;

        byte[] fields = new byte[1024];
        Put32(fields, 0x00, Groups * InodesPerGroup); // s_inodes_count
        Put32(fields, 0x04, Groups * BlocksPerGroup); // s_blocks_count_lo
        Put32(fields, 0x0C, freeBlocks); // s_free_blocks_count_lo
        Put32(fields, 0x10, (Groups * InodesPerGroup) - _lastInode); // s_free_inodes_count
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
        Put32(fields, 0x54, FirstInode); // s_first_ino
        Put16(fields, 0x58, InodeBytes); // s_inode_size
        Put32(fields, 0x5C, ExtendedAttributes | FolderIndex | NoBackups); // s_feature_compat
        Put32(fields, 0x60, FileTypes | Extents | FlexibleGroups); // s_feature_incompat
        Put32(fields, 0x64, SparseSuper | LargeFiles | HugeFiles | ManySubfolders | LargeInodes); // s_feature_ro_compat
        Guid.NewGuid().ToByteArray().CopyTo(fields, 0x68); // s_uuid
        fields[0xFC] = 1; // s_def_hash_version: half MD4
        Put32(fields, 0x100, 0xC); // s_default_mount_opts: user_xattr and acl
        Put16(fields, 0x15C, ExtraInodeBytes); // s_min_extra_isize
        Put16(fields, 0x15E, ExtraInodeBytes); // s_want_extra_isize
        Put32(fields, 0x160, 1); // s_flags: names are hashed as signed bytes
        fields[0x174] = 4; // s_log_groups_per_flex
        return fields;
    }

    private void WriteAt(int block, ReadOnlySpan<byte> bytes) => RandomAccess.Write(file, bytes, (long)block * BlockBytes);
}
