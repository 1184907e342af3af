using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Storage;

public sealed class EngineTests : IDisposable
{
    private static readonly RefusedCall NoIoUring = new(RefusedCall.IoUringSetup, EPERM);
    private static readonly RefusedCall NoAio = new(RefusedCall.IoSetup, ENOSYS);

    private readonly ScratchImage _image = new();

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_full_queue_of_writes_reaches_the_file(string engine)
    {
        foreach (WaiterChoice waiter in new[] { WaiterChoice.Inline, WaiterChoice.Thread })
        {
            byte[] data = Request.Pattern(ScratchImage.DefaultSize, (int)waiter);
            using (var machine = new FakeMachine(new FakeOptions { Io = new() { Tuning = new() { Waiter = waiter } } }, _image.Spec(engine)))
            {
                PlacedRequest[] writes =
                    [.. data.Chunk(4096).Select((block, index) => machine.Queue.Submit(Request.Write(8 * (ulong)index, block) with { IndirectAfter = 0 }))];
                machine.Queue.ReapAll();
                Assert.All(writes, write => Assert.Equal(RequestStatus.Ok, write.Status));
            }
            Assert.Equal(data, _image.Contents);
        }
    }

    [Theory]
    [InlineData("engine=io_uring", 1, true)]
    [InlineData("engine=io_uring,direct", 0, true)]
    [InlineData("engine=aio,direct", 0, true)]
    [InlineData("engine=sync,direct", 0, true)]
    [InlineData("engine=io_uring,direct", 1, false)]
    [InlineData("engine=aio,direct", 1, false)]
    [InlineData("engine=sync,direct", 1, false)]
    public unsafe void Data_is_copied_only_where_alignment_forces_it(string engine, int skew, bool straight)
    {
        List<nint> buffers = [];
        var storage = new TamperedStorage { Observer = operation => buffers.Add((nint)operation.Vector->iov_base) };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        byte[] data = Request.Pattern(200 << 10);
        machine.Queue.Succeed(Request.Write(3, data) with { Skew = skew });
        Assert.Equal(data, machine.Queue.Succeed(Request.Read(3, data.Length) with { Skew = skew }));

        var ram = (nint)machine.Memory.Regions[0].Host.Start;
        Assert.NotEmpty(buffers);
        Assert.All(buffers, buffer => Assert.Equal(straight, (ulong)(buffer - ram) < machine.Seam.Value));
    }

    [Fact]
    public unsafe void A_full_queue_of_stalled_operations_would_leave_io_uring_a_worker_for_other_disks()
    {
        const int Slots = 1024;
        using var engine = new IoUringEngine(Slots);
        using var file = Descriptor.MemoryFile("synced", 0);
        var sync = new StorageOperation(0, null);
        sync.Begin(StorageCommand.Sync, file);
        engine.Enqueue(sync);
        engine.Submit();
        Assert.True(SpinWait.SpinUntil(() => engine.TryReap() is not null, FakeQueue.Patience));

        // Zeros ask for the limits of the calling thread, which it got with its first submission.
        int* limits = stackalloc int[2];
        Assert.Equal(0, io_uring_register(engine.Doorbell.Number, Native.IORING_REGISTER_IOWQ_MAX_WORKERS, limits, 2));
        Assert.InRange(limits[0], Slots + 1, int.MaxValue);
    }

    [Fact]
    public void Where_io_uring_is_refused_one_notice_comes_and_the_features_stay()
    {
        using var second = new ScratchImage();
        ulong features;
        using (var usual = new FakeMachine(_image.Path))
        {
            Assert.Equal("io_uring", usual.Array.ReadStats()[0].Engine);
            features = usual.Disk.OfferedFeatures;
        }

        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Path, second.Spec("direct")), NoIoUring);
        Assert.Contains("io_uring", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
        Assert.Equal(["sync", "aio"], machine.Array.ReadStats().Select(disk => disk.Engine));
        Assert.All(machine.Disks, disk =>
        {
            Assert.Equal(features, disk.OfferedFeatures);
            disk.Queues[0].Succeed(Request.WriteZeroes(0, 1));
            disk.Queues[0].Succeed(Request.Flush);
            Assert.Equal([.. new byte[512], .. _image.Original[512..1024]], disk.Queues[0].Succeed(Request.Read(0, 1024)));
        });
    }

    [Fact]
    public void Where_a_small_ring_would_fit_the_hosts_limits_and_the_real_one_does_not_another_engine_serves()
    {
        var largeRings = new RefusedCall(RefusedCall.IoUringSetup, ENOMEM) { When = (0, ~0xF) };
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Spec("num_queues=2")), largeRings);

        Assert.Contains("io_uring", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
        Assert.Equal("sync", machine.Array.ReadStats()[0].Engine);
        Assert.All(machine.Disk.Queues, queue => queue.Succeed(Request.Flush));
    }

    [Fact]
    public void With_no_asynchronous_engine_a_direct_disk_still_works()
    {
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Spec("direct")), NoIoUring, NoAio);
        Assert.Equal(_image.Original[..512], machine.Queue.Succeed(Request.Read(0, 512)));
    }

    [Theory]
    [InlineData("engine=io_uring")]
    [InlineData("engine=aio")]
    public void A_named_engine_that_is_refused_is_an_error_with_a_remedy(string engine) => Assert.Matches(
        $"disk.img.*Leave out {engine}",
        Assert.Throws<MiniVmmException>(() => RefusingHost.Create(() => new FakeMachine(_image.Spec(engine)), NoIoUring, NoAio)).Message);

    [Fact]
    public void Discard_and_write_zeroes_are_not_offered_where_the_file_system_lacks_them()
    {
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Path), new RefusedCall(AllowedCall.Fallocate, EOPNOTSUPP));
        Assert.Equal(0UL, machine.Disk.OfferedFeatures & (BlockFeatures.Discard | BlockFeatures.WriteZeroes));
        Assert.Equal(RequestStatus.Unsupported, machine.Queue.Run(Request.Discard(0, 8)).Status);
        Assert.Equal(RequestStatus.Unsupported, machine.Queue.Run(Request.WriteZeroes(0, 8)).Status);
    }

    [Fact]
    public void A_file_system_that_refuses_direct_is_an_error_that_names_file_and_option()
    {
        var noDirect = new RefusedCall(AllowedCall.Openat, EINVAL) { When = (2, O_DIRECT) };
        Assert.Matches(
            "disk.img.*refuses the option direct",
            Assert.Throws<MiniVmmException>(() => RefusingHost.Create(() => new FakeMachine(_image.Spec("direct")), noDirect)).Message);
    }

    [Fact]
    public void Direct_storage_with_large_blocks_needs_the_same_block_size()
    {
        var wholePagesOnly = new RefusedCall(AllowedCall.Pread64, EINVAL) { When = (2, 512 | 1024 | 2048) };
        FakeMachine Start(string options) => RefusingHost.Create(() => new FakeMachine(_image.Spec($"format=raw,{options}")), wholePagesOnly);

        Assert.Matches("disk.img.*direct.*Add block_size=4096", Assert.Throws<MiniVmmException>(() => Start("direct")).Message);
        using FakeMachine machine = Start("direct,block_size=4096");
        Assert.Equal(_image.Original[..4096], machine.Queue.Succeed(Request.Read(0, 4096) with { Skew = 512 }));
    }

    public void Dispose() => _image.Dispose();
}
