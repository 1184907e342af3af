using MiniVmm.Cli.Confinement;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using static Tmds.Linux.LibC;

namespace MiniVmm.UnitTests.Storage;

/// <summary>Storage that fails costs a request, and no more.</summary>
public sealed class FaultTests : IDisposable
{
    private static readonly byte[] Data = Request.Pattern(8192);

    private static readonly RefusedCall NothingMapped = new(AllowedCall.Mincore, EPERM);

    private readonly ScratchImage _image = new();

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void Short_transfers_are_continued(string engine)
    {
        int operations = 0;
        var storage = new TamperedStorage { LongestTransfer = engine.EndsWith("direct", StringComparison.Ordinal) ? 1024 : 1023, Observer = _ => operations++ };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        foreach (int skew in new[] { 0, 1 })
        {
            byte[] data = Request.Pattern(8192, skew);
            machine.Queue.Succeed(Request.Write(8, data) with { Cuts = [16, 16 + 1536], Skew = skew });
            Assert.Equal(data, machine.Queue.Succeed(Request.Read(8, 8192) with { Cuts = [16 + 2560], Skew = skew }));
        }
        Assert.InRange(operations, 4 * 8, 4 * 9);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void Interrupted_and_postponed_operations_are_repeated(string engine)
    {
        int attempts = 0;
        var storage = new TamperedStorage { Fails = _ => (attempts++ % 3) switch { 0 => EINTR, 1 => EAGAIN, _ => 0 } };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        machine.Queue.Succeed(Request.Write(0, Data));
        machine.Queue.Succeed(Request.WriteZeroes(16, 8));
        machine.Queue.Succeed(Request.Flush);
        Assert.Equal([.. Data, .. new byte[4096]], machine.Queue.Succeed(Request.Read(0, 12288)));
        Assert.Equal(4 * 3, attempts);
        Assert.Empty(machine.Log.Lines);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void Storage_that_postpones_for_ever_gives_an_error(string engine)
    {
        using var machine = new FakeMachine(new TamperedStorage { Fails = _ => EAGAIN }.Options, _image.Spec(engine));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(0, 512)).Status);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void A_full_disk_fails_writes_with_one_log_line_until_there_is_room(string engine)
    {
        var storage = new TamperedStorage { Fails = operation => operation.Command == StorageCommand.Read ? 0 : ENOSPC };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Write(0, Data)).Status);
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.WriteZeroes(64, 8)).Status);
        Assert.Equal(_image.Original[..8192], machine.Queue.Succeed(Request.Read(0, 8192)));
        Assert.Matches("disk.img.*cannot write at byte 0: No space left", Assert.Single(machine.Log.Lines));

        storage.Fails = _ => 0;
        machine.Queue.Succeed(Request.Write(0, Data));
        machine.Queue.Succeed(Request.Flush);
        Assert.Equal(2, machine.Array.ReadStats()[0].Errors);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void An_error_halfway_fails_the_whole_request(string engine)
    {
        var storage = new TamperedStorage { LongestTransfer = 4096, Fails = operation => operation.Offset == 4096 ? EIO : 0 };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        Reply read = machine.Queue.Run(Request.Read(0, 8192));
        Assert.Equal((RequestStatus.IoError, 0u), (read.Status, read.UsedLength));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Write(0, Data)).Status);
        machine.Queue.Succeed(Request.Read(16, 8192));
    }

    [Fact]
    public void An_error_of_the_pollers_own_read_reaches_the_guest()
    {
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Path), NothingMapped, new RefusedCall(AllowedCall.Preadv2, EIO));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(0, 512)).Status);
        Assert.Contains("cannot read", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
    }

    [Fact]
    public void A_non_blocking_read_that_returns_nothing_is_no_end_of_file()
    {
        // Linux 5.9 and 5.10 answer so on a miss in the page cache.
        var emptyAnswer = new RefusedCall(AllowedCall.Preadv2, errno: 0) { When = (5, Native.RWF_NOWAIT) };
        using FakeMachine machine = RefusingHost.Create(() => new FakeMachine(_image.Path), NothingMapped, emptyAnswer);
        Assert.Equal(_image.Original[..512], machine.Queue.Succeed(Request.Read(0, 512)));
    }

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_read_past_the_end_of_a_shrunken_image_fails(string engine)
    {
        using var machine = new FakeMachine(_image.Spec(engine));
        _image.Resize(4096 + 100);
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(0, 8192)).Status);
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(64, 512)).Status);
        Assert.Equal(_image.Original[..4096], machine.Queue.Succeed(Request.Read(0, 4096)));
        Assert.Single(machine.Log.Lines);
    }

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_write_past_the_file_size_limit_fails_and_its_signal_ends_nothing(string engine)
    {
        // The limit holds for the whole process, so it lies far above any other test's files.
        const long Limit = 4096 * Sizes.GiB;
        _image.Resize(Limit + Sizes.MiB);
        using var machine = new FakeMachine(_image.Spec(engine));
        string prlimit = $"prlimit --pid {Environment.ProcessId}";
        string before = _image.Folder.Shell($"{prlimit} --fsize --noheadings --output SOFT; {prlimit} --fsize={Limit}:").Trim();
        try
        {
            Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Write(Limit / 512, Data)).Status);
        }
        finally
        {
            _image.Folder.Shell($"{prlimit} --fsize={before}:");
        }
        Assert.Contains("File too large", Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public void A_stalled_disk_holds_up_no_other_on_its_poller(string engine)
    {
        using var other = new ScratchImage();
        var storage = new TamperedStorage { Stalls = operation => operation.Offset == 0 };
        using var machine = new FakeMachine(storage.Options with { Io = new() { Threads = 1 } }, _image.Spec($"{engine},queue_size=32"), other.Spec(engine));
        try
        {
            PlacedRequest[] stuck = [.. Enumerable.Range(0, 32).Select(_ => machine.Queue.Submit(Request.Read(0, 512) with { IndirectAfter = 0 }))];
            storage.AwaitStalled(32);
            for (ulong sector = 1; sector <= 50; sector++)
            {
                machine.Disks[1].Queues[0].Succeed(Request.Read(sector, 512));
            }
            Assert.Null(machine.Queue.TryReap());

            storage.Resume();
            machine.Queue.ReapAll();
            Assert.All(stuck, read => Assert.Equal(_image.Original[..512], read.Reply.Data));
        }
        finally
        {
            storage.Resume();
        }
    }

    [Theory]
    [ClassData(typeof(NamedEngines))]
    public async Task A_reset_waits_for_storage_and_then_nothing_writes_guest_memory(string engine)
    {
        var storage = new TamperedStorage { Stalls = _ => true };
        using var machine = new FakeMachine(storage.Options, _image.Spec(engine));
        for (ulong sector = 0; sector < 8; sector++)
        {
            machine.Queue.Submit(Request.Read(sector, 64 << 10));
        }
        storage.AwaitStalled(8);
        Task reset = Task.Run(machine.Disk.Reset);
        bool returnedEarly = await Task.WhenAny(reset, Task.Delay(50)) == reset;
        await Task.Run(() =>
        {
            storage.Resume();
            // io_uring cancels what a thread submitted when that thread ends.
            reset.Wait(FakeQueue.Patience);
        });
        Assert.False(returnedEarly);

        int used = (int)machine.NextFree.Value;
        machine.Memory.Slice(default, used).Clear();
        await Task.Delay(50);
        Assert.False(machine.Memory.Slice(default, used).ContainsAnyExcept((byte)0));
        machine.Disk.Start(new DriverOptions());
        Assert.Equal(_image.Original[..512], machine.Queue.Succeed(Request.Read(0, 512)));
    }

    public void Dispose() => _image.Dispose();
}
