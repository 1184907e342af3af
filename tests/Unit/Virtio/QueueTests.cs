using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Virtio;

public sealed class QueueTests
{
    private static readonly byte[] Sector = Request.Pattern(512);

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void A_buffer_may_end_on_the_last_byte_of_ram_and_not_one_further(string backing)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec(backing));
        machine.Queue.Succeed(Request.Write(0, Sector));
        Assert.Equal(RequestStatus.Ok, ReadInto(machine, machine.End.Value - 512));
        Assert.Equal(RequestStatus.IoError, ReadInto(machine, machine.End.Value - 511));
        Assert.Equal(RequestStatus.IoError, ReadInto(machine, ulong.MaxValue - 100));
        Assert.Equal(Sector, machine.Memory.Slice(new GuestAddress(machine.End.Value - 512), 512).ToArray());
    }

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void A_buffer_may_run_from_one_memory_region_into_the_next(string backing)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec(backing));
        machine.Queue.Succeed(Request.Write(0, Sector));
        Assert.Equal(RequestStatus.Ok, ReadInto(machine, machine.Seam.Value - 100));
        Assert.Equal(Sector[..100], machine.Memory.Slice(new GuestAddress(machine.Seam.Value - 100), 100).ToArray());
        Assert.Equal(Sector[100..], machine.Memory.Slice(machine.Seam, 412).ToArray());
    }

    [Fact]
    public void Any_split_gives_the_same_result()
    {
        using var machine = new FakeMachine("ram=1M");
        int[][] splits = [[], [1], [15, 17], [16, 16, 16], [8, 300, 527], [.. Enumerable.Range(1, 200)]];
        int seed = 0;
        foreach (int[] cuts in splits)
        {
            foreach (int? direct in new int?[] { null, 0, 1 })
            {
                byte[] data = Request.Pattern(512, seed++);
                machine.Queue.Succeed(Request.Write(1, data) with { Cuts = cuts, IndirectAfter = direct });
                Assert.Equal(data, machine.Queue.Succeed(Request.Read(1, 512)));
                Assert.Equal(data, machine.Queue.Succeed(Request.Read(1, 512) with { Cuts = cuts, IndirectAfter = direct }));
            }
        }
    }

    [Theory]
    [InlineData(IoMode.Exitless, 0)]
    [InlineData(IoMode.HostPoll, 0)]
    [InlineData(IoMode.Interrupt, 0)]
    [InlineData(IoMode.Interrupt, RingFeatures.EventIndex)]
    public void Nothing_stalls_where_the_indices_wrap(IoMode mode, ulong declined)
    {
        var options = new FakeOptions { Io = new() { Mode = mode }, Driver = new() { UseFlagPage = true, Declined = declined } };
        using var machine = new FakeMachine(options, "ram=1M,queue_size=1024");
        var flush = new PlacedRequest(machine, Request.Flush with { IndirectAfter = 0 });
        for (int left = 65_530; left > 0; left -= 1024)
        {
            for (int count = Math.Min(left, 1024); count > 0; count--)
            {
                machine.Queue.Add(flush);
            }
            machine.Queue.Publish();
            machine.Queue.ReapAll();
        }

        // Each of these finds the poller parked, so a kick and an interrupt must both cross the wrap.
        for (int seed = 0; seed < 6; seed++)
        {
            Thread.Sleep(10);
            machine.Queue.Succeed(Request.Write(0, Request.Pattern(512, seed)));
            Thread.Sleep(10);
            Assert.Equal(Request.Pattern(512, seed), machine.Queue.Succeed(Request.Read(0, 512)));
        }
    }

    [Theory]
    [ClassData(typeof(AllEngines))]
    public void A_read_that_finishes_during_its_submission_completes_in_silence(string engine)
    {
        // The image is in the page cache, and in this mode the poller parks as soon as it has submitted.
        using var image = new ScratchImage();
        using var machine = new FakeMachine(new FakeOptions { Io = new() { Mode = IoMode.Interrupt } }, image.Spec(engine));
        Assert.Equal(image.Original[..512], machine.Queue.Succeed(Request.Read(0, 512)));
    }

    [Theory]
    [InlineData("loop", "does not end")]
    [InlineData("link", "outside its table")]
    [InlineData("order", "readable one after a writable one")]
    [InlineData("table", "indirect table")]
    [InlineData("overlong", "too many buffers")]
    [InlineData("jump", "index jumped")]
    public void A_broken_ring_is_reported_once_and_works_again_after_a_reset(string damage, string report)
    {
        using var machine = new FakeMachine("ram=1M", "ram=1M");
        Break(machine, damage);
        Assert.Equal(MmioInterrupt.ConfigChanged, machine.Disk[MmioRegister.InterruptStatus]);
        Assert.Contains(report, Assert.Single(machine.Log.Lines), StringComparison.Ordinal);
        machine.Disks[1].Queues[0].Succeed(Request.Flush);
        Assert.Null(machine.Queue.TryReap());

        machine.Disk.Start(new DriverOptions());
        machine.Queue.Succeed(Request.Flush);
    }

    [Fact]
    public void More_requests_in_flight_than_the_queue_holds_break_it()
    {
        using var image = new ScratchImage();
        var storage = new TamperedStorage { Stalls = _ => true };
        using var machine = new FakeMachine(storage.Options, image.Spec("engine=sync,queue_size=4"));
        ushort head = machine.Queue.Add(new PlacedRequest(machine, Request.Read(0, 512)));
        for (int count = 1; count <= 4; count++)
        {
            machine.Queue.Publish();
            storage.AwaitStalled(count);
            machine.Queue.Ring.Add(head);
        }
        machine.Queue.Publish();
        bool broke = SpinWait.SpinUntil(() => machine.Disk.NeedsReset, FakeQueue.Patience);
        storage.Resume();
        Assert.True(broke);
    }

    [Fact]
    public void A_guest_that_keeps_breaking_its_ring_cannot_flood_the_log()
    {
        long start = Clock.Now;
        using var machine = new FakeMachine("ram=1M");
        for (int round = 0; round < 100; round++)
        {
            Break(machine, "loop");
            machine.Disk.Start(new DriverOptions());
        }
        Assert.InRange(machine.Log.Lines.Count, 1, 1 + ((Clock.Now - start) / DiskLog.Interval));
    }

    private static RequestStatus ReadInto(FakeMachine machine, ulong address)
    {
        var read = new PlacedRequest(machine, Request.Read(0, 512));
        read.InRing[1].Address = address;
        machine.Queue.Add(read);
        machine.Queue.Publish();
        return machine.Queue.Reap().Status;
    }

    private static void Break(FakeMachine machine, string damage)
    {
        Request request = damage == "overlong" ? Request.Read(0, 2048) with { Cuts = [.. Enumerable.Range(1, 1024)], IndirectAfter = 1 } : Request.Read(0, 512);
        FakeQueue queue = machine.Queue;
        ushort head = queue.Add(new PlacedRequest(machine, request));
        ref RingDescriptor first = ref queue.Ring.Descriptors[head];
        first = damage switch
        {
            "loop" => first with { Next = head },
            "link" => first with { Next = (ushort)queue.Layout.Size },
            "order" => first with { Flags = DescriptorFlags.Write | DescriptorFlags.Next, Next = 100 },
            "table" => first with { Flags = DescriptorFlags.Indirect, Address = machine.End.Value - 16, Length = 32 },
            _ => first,
        };
        queue.Ring.Descriptors[100] = first with { Flags = DescriptorFlags.None };
        for (int extra = 0; damage == "jump" && extra < queue.Layout.Size; extra++)
        {
            queue.Ring.Add(head);
        }
        queue.Publish();
        Assert.True(SpinWait.SpinUntil(() => machine.Disk.Transport.Interrupt.Clear() > 0, FakeQueue.Patience));
        Assert.True(machine.Disk.NeedsReset);
    }
}
