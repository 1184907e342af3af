using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.VhostUser;
using MiniVmm.Devices.Virtio;
using MiniVmm.Kit;
using MiniVmm.UnitTests.Abi;

namespace MiniVmm.UnitTests.Virtio;

/// <summary>The disk path's structs and constants, against the C headers that define them.</summary>
public sealed class VirtioAbiTests
{
    [Fact]
    public void The_rings() => new CHeaders("linux/virtio_ring.h", "linux/virtio_config.h", "linux/virtio_ids.h")
        .Struct<RingDescriptor>("struct vring_desc", ("Address", "addr"), ("Length", "len"))
        .Struct<RingHeader>("struct vring_avail", ("Index", "idx"))
        .Struct<RingHeader>("struct vring_used", ("Index", "idx"))
        .Struct<UsedElement>("struct vring_used_elem", ("Head", "id"), ("Length", "len"))
        .Equal("VRING_AVAIL_F_NO_INTERRUPT", RingHeader.DoNotNotify)
        .Equal("VRING_USED_F_NO_NOTIFY", RingHeader.DoNotNotify)
        .Constants(typeof(DescriptorFlags), "VRING_DESC_F_", ("None", ""))
        .Constants(typeof(DeviceType), "VIRTIO_ID_", ("NineP", "VIRTIO_ID_9P"))
        .Constants(typeof(DeviceStatus), "VIRTIO_CONFIG_S_", ("Reset", ""))
        .Equal("1UL << VIRTIO_RING_F_INDIRECT_DESC", (long)RingFeatures.IndirectDescriptors)
        .Equal("1UL << VIRTIO_RING_F_EVENT_IDX", (long)RingFeatures.EventIndex)
        .Equal("1UL << VIRTIO_F_VERSION_1", (long)RingFeatures.Version1)
        .Check();

    [Fact]
    public void The_transport() => new CHeaders("linux/virtio_mmio.h")
        .Constants(typeof(MmioRegister), "VIRTIO_MMIO_")
        .Constants(typeof(MmioInterrupt), "", ("UsedBuffers", "VIRTIO_MMIO_INT_VRING"), ("ConfigChanged", "VIRTIO_MMIO_INT_CONFIG"))
        .Check();

    [Fact]
    public void The_block_device() => new CHeaders("linux/virtio_blk.h")
        .Struct<RequestHeader>("struct virtio_blk_outhdr")
        .Struct<SectorRange>("struct virtio_blk_discard_write_zeroes", ("SectorCount", "num_sectors"))
        .Fields<BlockConfig>(
            "struct virtio_blk_config",
            ("BlockSize", "blk_size"), ("PhysicalBlockExponent", "physical_block_exp"), ("OptimalIoSize", "opt_io_size"), ("Writeback", "wce"),
            ("Unused", "reserved"), ("QueueCount", "num_queues"), ("MaxDiscardSegments", "max_discard_seg"), ("MaxWriteZeroesSegments", "max_write_zeroes_seg"))
        .Constants(
            typeof(BlockFeatures),
            name => $"1UL << VIRTIO_BLK_F_{name.ToUpperInvariant()}",
            ("ReadOnly", "1UL << VIRTIO_BLK_F_RO"), ("BlockSize", "1UL << VIRTIO_BLK_F_BLK_SIZE"), ("MultiQueue", "1UL << VIRTIO_BLK_F_MQ"))
        .Constants(typeof(RequestType), "VIRTIO_BLK_T_", ("Read", "VIRTIO_BLK_T_IN"), ("Write", "VIRTIO_BLK_T_OUT"))
        .Constants(typeof(RequestStatus), "VIRTIO_BLK_S_", ("IoError", "VIRTIO_BLK_S_IOERR"), ("Unsupported", "VIRTIO_BLK_S_UNSUPP"))
        .Equal("VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP", SectorRange.Unmap)
        .Equal("VIRTIO_BLK_ID_BYTES", BlockSpec.SerialLength)
        .Check();

    // vhost-user borrows these from the kernel's vhost. Its message numbers are in no installed header.
    [Fact]
    public void The_vhost_structs() => new CHeaders("linux/vhost_types.h")
        .Struct<VringState>("struct vhost_vring_state")
        .Struct<VringAddresses>(
            "struct vhost_vring_addr",
            ("Descriptors", "desc_user_addr"), ("Used", "used_user_addr"), ("Available", "avail_user_addr"), ("Log", "log_guest_addr"))
        .Struct<RegionDescription>(
            "struct vhost_memory_region",
            ("GuestAddress", "guest_phys_addr"), ("Size", "memory_size"), ("FrontEndAddress", "userspace_addr"), ("FileOffset", "flags_padding"))
        .Check();

    [Fact]
    public void The_flag_page()
    {
        using var folder = new TemporaryFolder();
        KitSources.ExtractTo(folder.Path);
        new CHeaders(folder["guestkit/include/minivmm_flag_page.h"])
            .Struct<FlagHeader>("struct minivmm_flag_header", ("SpinMicroseconds", "spin_us"))
            .Struct<HostLine>("struct minivmm_host_line")
            .Struct<GuestLine>("struct minivmm_guest_line")
            .Struct<QueueLines>("struct minivmm_queue_lines")
            .Struct<GuestStamp>("struct minivmm_stamp")
            .Constants(typeof(FlagPage), "MINIVMM_FLAG_", ("StampBytes", ""))
            .Constants(typeof(DriverHints), "MINIVMM_HINT_", ("None", ""))
            .Constants(typeof(HostState), "MINIVMM_HOST_")
            .Constants(typeof(GuestState), "MINIVMM_GUEST_")
            .Equal("offsetof(struct minivmm_flag_page, stamps)", Mapping.PageSize)
            .Check();
    }

    [Fact]
    public void The_constants_that_the_libc_binding_lacks()
    {
        var headers = new CHeaders("time.h", "signal.h", "sys/file.h", "sys/inotify.h", "sys/resource.h", "linux/stat.h", "linux/fs.h", "linux/falloc.h", "linux/aio_abi.h", "linux/io_uring.h", "linux/magic.h");
        foreach (var constant in typeof(Native).GetFields().Where(field => field.IsLiteral))
        {
            headers.Equal(constant.Name, Convert.ToInt64(constant.GetRawConstantValue(), provider: null));
        }
        headers
            .Struct<SignalAction>("struct sigaction", ("Handler", "sa_sigaction"), ("Flags", "sa_flags"))
            .Struct<SignalInfo>("siginfo_t", ("Code", "si_code"), ("Address", "si_addr"))
            .Struct<ResourceUsage>("struct rusage", ("VoluntarySwitches", "ru_nvcsw"))
            .Struct<DirectAlignment>("struct statx", ("Mask", "stx_mask"), ("Memory", "stx_dio_mem_align"), ("Offset", "stx_dio_offset_align"))
            .Check();
    }
}
