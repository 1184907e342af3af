using System.Runtime.CompilerServices;
using MiniVmm.Devices.FileSystem;

namespace MiniVmm.UnitTests.Abi;

public class FuseAbiTests
{
    [Fact]
    public void The_protocol_matches_linux_fuse_h() => new CHeaders("linux/fuse.h", "linux/virtio_fs.h")
        .Constants(typeof(FuseSpec), "FUSE_", (nameof(FuseSpec.KernelMinorVersion), ""))
        .Constants(typeof(Opcode), "FUSE_")
        .Constants(typeof(InitFlags), "FUSE_")
        .Constants(typeof(SetattrFields), "FATTR_")
        .Constants(typeof(OpenReplyFlags), "FOPEN_")
        .Struct<InHeader>("struct fuse_in_header")
        .Struct<OutHeader>("struct fuse_out_header")
        .Fields<InitIn>("struct fuse_init_in")
        .Struct<InitOut>("struct fuse_init_out")
        .Struct<Attr>("struct fuse_attr")
        .Struct<EntryOut>("struct fuse_entry_out")
        .Struct<AttrOut>("struct fuse_attr_out")
        .Struct<SetattrIn>("struct fuse_setattr_in")
        .Struct<ForgetOne>("struct fuse_forget_one")
        .Struct<BatchForgetIn>("struct fuse_batch_forget_in")
        .Struct<MknodIn>("struct fuse_mknod_in")
        .Struct<MkdirIn>("struct fuse_mkdir_in")
        .Struct<Rename2In>("struct fuse_rename2_in")
        .Struct<OpenIn>("struct fuse_open_in")
        .Struct<CreateIn>("struct fuse_create_in")
        .Struct<OpenOut>("struct fuse_open_out")
        .Struct<ReadIn>("struct fuse_read_in")
        .Struct<WriteIn>("struct fuse_write_in")
        .Struct<WriteOut>("struct fuse_write_out")
        .Struct<FsyncIn>("struct fuse_fsync_in")
        .Struct<FallocateIn>("struct fuse_fallocate_in")
        .Struct<LseekIn>("struct fuse_lseek_in")
        .Struct<CopyFileRangeIn>("struct fuse_copy_file_range_in")
        .Fields<SetxattrIn>("struct fuse_setxattr_in")
        .Equal("FUSE_COMPAT_SETXATTR_IN_SIZE", Unsafe.SizeOf<SetxattrIn>())
        .Struct<XattrSize>("struct fuse_getxattr_in")
        .Struct<XattrSize>("struct fuse_getxattr_out")
        .Struct<Kstatfs>("struct fuse_kstatfs")
        .Struct<Dirent>("struct fuse_dirent")
        .Equal("offsetof(struct virtio_fs_config, num_request_queues)", VirtioFsProtocol.TagBytes)
        .Check();

    [Fact]
    public void The_hosts_calls_match_its_headers() => new CHeaders("dirent.h", "stdio.h", "unistd.h", "sys/stat.h", "sys/statfs.h", "sys/syscall.h", "sys/uio.h", "sys/resource.h", "linux/magic.h", "linux/landlock.h")
        .Constants(typeof(FileCall), name => $"SYS_{name}")
        .Constants(typeof(FileCalls), "", ("OwnPathBytes", ""))
        .Constants(typeof(LandlockAccess), "LANDLOCK_ACCESS_FS_")
        .Constants(typeof(KernelVolume), name => $"{name.ToUpperInvariant()}_MAGIC", ("Configfs", ""), ("Fusectl", ""), ("Mqueue", ""))
        .Constants(
            typeof(FileType), "", ("Pipe", "S_IFIFO"), ("CharacterDevice", "S_IFCHR"), ("Folder", "S_IFDIR"), ("BlockDevice", "S_IFBLK"),
            ("Regular", "S_IFREG"), ("Link", "S_IFLNK"), ("Socket", "S_IFSOCK"), ("Mask", "S_IFMT"))
        .Struct<FileStatus>("struct statx", Prefixed<FileStatus>("stx_"))
        .Struct<FileTime>("struct statx_timestamp", Prefixed<FileTime>("tv_"))
        .Struct<VolumeStatus>("struct statfs", Prefixed<VolumeStatus>("f_"))
        .Fields<HostDirent>("struct dirent64", Prefixed<HostDirent>("d_"))
        .Equal("offsetof(struct dirent64, d_name)", Unsafe.SizeOf<HostDirent>())
        .Equal("STATX_BASIC_STATS | STATX_BTIME | STATX_MNT_ID", FileStatus.Wanted)
        .Equal("S_ISUID | S_ISGID", Modes.SetId)
        .Equal("S_ISGID", Modes.SetGroupId)
        .Equal("OVERLAYFS_SUPER_MAGIC", VolumeStatus.OverlayType)
        .Check();

    private static (string, string)[] Prefixed<T>(string prefix) =>
        [.. typeof(T).GetProperties().Select(property => (property.Name, prefix + System.Text.Json.JsonNamingPolicy.SnakeCaseLower.ConvertName(property.Name)))];
}
