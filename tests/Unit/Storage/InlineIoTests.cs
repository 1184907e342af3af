using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Polling;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Storage;

/// <summary>What the poller does by itself, with no engine.</summary>
public sealed class InlineIoTests : IDisposable
{
    private const int Size = 5 << 20;

    private static readonly RefusedCall[] NoReadCalls = [new(AllowedCall.Preadv2, EIO), new(AllowedCall.Pread64, EIO) { When = (2, ~0xFFF) }];

    private readonly ScratchImage _image = new(Size);
    private CountingEngine? _engine;

    [Fact]
    public void Cached_reads_make_no_call_and_see_every_write()
    {
        using FakeMachine machine = Start(NoReadCalls);
        var random = new Random(1);
        byte[] expected = _image.Original;
        for (int round = 0; round < 200; round++)
        {
            int length = 512 * random.Next(8, 1200), offset = 512 * random.Next((Size - 4096 - length) / 512);
            Assert.Equal(expected[offset..(offset + length)], machine.Queue.Succeed(Request.Read((ulong)offset / 512, length) with { Cuts = [16, 16 + 700] }));
        }
        Assert.Equal(0, _engine!.Operations);

        machine.Queue.Succeed(Request.Write(9, Request.Pattern(4096)));
        Assert.Equal(Request.Pattern(4096), machine.Queue.Succeed(Request.Read(9, 4096)));
    }

    [Fact]
    public void Where_the_flag_that_forbids_waiting_is_refused_as_on_overlayfs_reads_and_writes_stay_inline()
    {
        RefusedCall[] overlay = [new(AllowedCall.Preadv2, EOPNOTSUPP), new(AllowedCall.Pwritev2, EOPNOTSUPP)];
        using FakeMachine machine = Start(overlay);

        // The last page is never taken from the mapping.
        Assert.Equal(_image.Original[^4096..], machine.Queue.Succeed(Request.Read((Size - 4096) / 512, 4096)));
        Assert.Equal(_image.Original[..4096], machine.Queue.Succeed(Request.Read(0, 4096)));
        machine.Queue.Succeed(Request.Write(0, new byte[4096]));
        Assert.Equal(0, _engine!.Operations);
    }

    [Fact]
    public void A_page_that_is_not_cached_is_left_alone()
    {
        _image.Resize(64 * Sizes.MiB);
        using Descriptor file = Descriptor.TryOpen(_image.Path, O_RDONLY)!;
        using CachedImage cache = CachedImage.TryCreate(file, 64 * Sizes.MiB)!;

        Assert.True(SpinWait.SpinUntil(() => TryRead(cache, file, 0), FakeQueue.Patience));
        Assert.False(TryRead(cache, file, 32 * Sizes.MiB));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(4096)]
    [InlineData(4096 + 512)]
    [InlineData(8191)]
    public void An_image_that_is_cut_short_under_the_mapping_gives_errors_and_never_zeros(int newSize)
    {
        using FakeMachine machine = Start();
        Assert.Equal(_image.Original[..8192], machine.Queue.Succeed(Request.Read(0, 8192)));

        _image.Resize(newSize);

        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(8, 4096)).Status);
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(64, 4096)).Status);
        Assert.Equal(newSize == 0 ? RequestStatus.IoError : RequestStatus.Ok, machine.Queue.Run(Request.Read(0, 4096)).Status);
        Assert.Contains("has shrunk", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
    }

    [Fact]
    public void An_image_that_is_cut_short_in_the_midst_of_reads_gives_its_data_or_an_error()
    {
        using FakeMachine machine = Start();
        Task cutting = Task.Run(() => _image.Resize(1000));
        Reply reply;
        while ((reply = machine.Queue.Run(Request.Read(0, 4 << 20))).Status == RequestStatus.Ok)
        {
            Assert.True(_image.Original.AsSpan(0, 4 << 20).SequenceEqual(reply.Data));
            Assert.False(cutting.IsFaulted);
        }
    }

    [Fact]
    public void However_large_the_image_only_so_much_of_it_stays_mapped()
    {
        const long Stride = 2 * Sizes.GiB;
        const int Places = 6;
        using (FileStream sparse = File.OpenWrite(_image.Path))
        {
            for (long place = 0; place <= Places; place++)
            {
                RandomAccess.Write(sparse.SafeFileHandle, new byte[4096], place * Stride);
            }
        }
        using Descriptor file = Descriptor.TryOpen(_image.Path, O_RDONLY)!;
        using CachedImage cache = CachedImage.TryCreate(file, (Places * Stride) + 4096)!;
        long MappedKiB() => File.ReadAllText("/proc/self/smaps").Split(_image.Path).Skip(1)
            .Sum(entry => long.Parse(entry.Split("Rss:")[1].Split("kB")[0], provider: null));

        // These places compete for one window, which each wins in the end.
        List<long> mapped = [];
        for (long place = 1; place < Places; place++)
        {
            Assert.Contains(true, Enumerable.Range(0, 300).Select(_ => TryRead(cache, file, place * Stride)));
            mapped.Add(MappedKiB());
        }

        Assert.Equal([8], mapped.Distinct());
    }

    [Fact]
    public void After_a_call_that_slept_the_next_is_left_to_the_engine()
    {
        // Each read of a timer sleeps until it next expires.
        using var owned = new Disposables();
        EventFd timer = owned.Add(EventFd.Periodic(nanoseconds: 200_000_000));
        BlockOnRead(timer);
        StorageOperation read = Operation(owned, timer, offset: -1, buffers: 2);
        var watch = new SleepWatch();

        Assert.True(watch.TryPerform(read));
        Assert.Equal(sizeof(long), read.Result);
        Assert.Contains(false, Enumerable.Range(0, 3).Select(_ => watch.TryPerform(read)));
    }

    public void Dispose() => _image.Dispose();

    private static unsafe StorageOperation Operation(Disposables owned, Descriptor file, long offset, int buffers = 1)
    {
        Mapping memory = owned.Add(Mapping.Anonymous(2 * Mapping.PageSize));
        var read = new StorageOperation(0, (Tmds.Linux.iovec*)memory.Start);
        read.Begin(StorageCommand.Read, file, offset, buffers * Mapping.PageSize);
        for (int count = 0; count < buffers; count++)
        {
            read.AddBuffer(memory.Slice(Mapping.PageSize, Mapping.PageSize));
        }
        return read;
    }

    private static unsafe void BlockOnRead(Descriptor file) => Assert.Equal(0, fcntl(file.Number, F_SETFL, 0));

    private static bool TryRead(CachedImage cache, Descriptor file, long offset)
    {
        using var owned = new Disposables();
        return cache.TryRead(Operation(owned, file, offset));
    }

    private FakeMachine Start(params RefusedCall[] refused) =>
        RefusingHost.Create(() => new FakeMachine(new FakeOptions { Interpose = real => _engine = new CountingEngine(real) }, _image.Path), refused);
}
