using System.Text;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Block;

public sealed class RequestTests
{
    [Theory]
    [InlineData(IoMode.Exitless, true, "exitless")]
    [InlineData(IoMode.Exitless, false, "host-poll")]
    [InlineData(IoMode.HostPoll, true, "host-poll")]
    [InlineData(IoMode.Interrupt, true, "interrupt")]
    public void What_one_queue_writes_another_reads_and_the_counters_say_so(IoMode mode, bool useFlagPage, string modeInEffect)
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new() { Mode = mode }, Driver = new() { UseFlagPage = useFlagPage } }, "ram=1M,num_queues=2");
        Assert.Equal(1u, machine.Disk.Queues[0].Run(Request.Write(8, Request.Pattern(4096))).UsedLength);
        Reply read = machine.Disk.Queues[1].Run(Request.Read(8, 1024));
        Assert.Equal(Request.Pattern(4096)[..1024], read.Data);
        Assert.Equal(1025u, read.UsedLength);
        machine.Queue.Succeed(Request.Flush);

        // A reset waits for the poller, which notes the driver's kind just after it publishes.
        machine.Disk.Reset();
        DiskStats stats = machine.Array.ReadStats()[0];
        Assert.Equal((modeInEffect, 3, 1, 1, 1, 1024, 4096), (stats.Mode, stats.Requests, stats.Reads, stats.Writes, stats.Flushes, stats.BytesRead, stats.BytesWritten));
    }

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void Zeroed_ranges_read_as_zeros_and_their_neighbours_stay(string backing)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec(backing));
        foreach (Request zeroing in new[] { Request.WriteZeroes(1, 30), Request.WriteZeroes(1, 30, SectorRange.Unmap), Request.Discard(1, 30) })
        {
            byte[] data = Request.Pattern(32 * 512);
            machine.Queue.Succeed(Request.Write(0, data));
            machine.Queue.Succeed(zeroing);
            data.AsSpan(512, 30 * 512).Clear();
            Assert.Equal(data, machine.Queue.Succeed(Request.Read(0, data.Length)));
        }
    }

    [Theory]
    [ClassData(typeof(AllBackings))]
    public void A_request_with_the_most_segments_on_offer_works(string backing)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec(backing));
        int segments = (int)machine.Disk.Config.SegMax;
        int[] cuts = [.. Enumerable.Range(0, segments + 1).Select(index => Request.HeaderLength + (index * 4096))];
        byte[] data = Request.Pattern(segments * 4096);
        machine.Queue.Succeed(Request.Write(0, data) with { Cuts = cuts });
        Assert.Equal(data, machine.Queue.Succeed(Request.Read(0, data.Length) with { Cuts = cuts, IndirectAfter = 0 }));
    }

    [Fact]
    public void A_null_disk_drops_writes_and_reads_as_zeros()
    {
        using var machine = new FakeMachine("null=8T");
        ulong last = machine.Disk.Config.Capacity - 1;
        Assert.Equal((1UL << 34) - 1, last);
        machine.Queue.Succeed(Request.Write(last, Request.Pattern(512)));
        Assert.Equal(new byte[512], machine.Queue.Succeed(Request.Read(last, 512)));
    }

    [Theory]
    [InlineData("")]
    [InlineData("short")]
    [InlineData("exactly-twenty-bytes")]
    public void The_serial_is_padded_with_zeros(string serial)
    {
        using var machine = new FakeMachine($"ram=1M,serial={serial}");
        Assert.Equal(serial.PadRight(20, '\0'), Encoding.ASCII.GetString(machine.Queue.Succeed(Request.GetId)));
    }

    [Theory]
    [InlineData(512, 3)]
    [InlineData(1024, 2)]
    [InlineData(2048, 1)]
    [InlineData(4096, 0)]
    public void The_block_size_is_reported_and_enforced(int size, int physicalExponent)
    {
        using var image = new ScratchImage();
        using var machine = new FakeMachine(image.Spec($"block_size={size}"));
        BlockConfig config = machine.Disk.Config;
        Assert.Equal((2048UL, size, physicalExponent), (config.Capacity, (int)config.BlockSize, (int)config.PhysicalBlockExponent));
        Assert.Equal(image.Original[size..(2 * size)], machine.Queue.Succeed(Request.Read((ulong)size / 512, size)));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(0, size / 2)).Status);
        Assert.Equal(size == 512 ? RequestStatus.Ok : RequestStatus.IoError, machine.Queue.Run(Request.Read(1, size)).Status);
    }

    [Fact]
    public void A_bad_request_costs_a_status_byte_and_no_log_line()
    {
        using var image = new ScratchImage();
        using (var machine = new FakeMachine(image.Path))
        {
            byte[] sector = new byte[512];
            Request[] wrong =
            [
                Request.Read(2048, 512), Request.Write(2047, new byte[1024]), Request.Write(1UL << 55, sector), Request.Write(ulong.MaxValue, sector),
                Request.Write(0, new byte[100]), Request.Write(0, sector) with { Room = 512 }, Request.Read(0, 512) with { Data = sector },
                Request.Discard(2047, 2), Request.WriteZeroes(0, uint.MaxValue), Request.Discard(0, 8) with { Data = new byte[32] },
            ];
            Request[] unknown = [Request.Flush with { Type = (RequestType)99 }, Request.Discard(0, 8, SectorRange.Unmap), Request.WriteZeroes(0, 8, flags: 2)];
            Assert.All(wrong, request => Assert.Equal(RequestStatus.IoError, machine.Queue.Run(request).Status));
            Assert.All(unknown, request => Assert.Equal(RequestStatus.Unsupported, machine.Queue.Run(request).Status));
            Assert.Empty(machine.Log.Lines);
        }
        Assert.Equal(image.Original, image.Contents);
    }

    [Fact]
    public void The_largest_request_works_and_one_sector_more_is_refused()
    {
        const int Limit = DiskLimits.MaxRequestBytes;
        using var machine = new FakeMachine(new FakeOptions { MemoryBytes = 160 * Sizes.MiB }, "null=1G");
        BlockConfig config = machine.Disk.Config;
        Assert.InRange((long)config.SegMax * config.SizeMax, Sizes.MiB, Limit);
        Assert.False(machine.Queue.Succeed(Request.Read(0, Limit)).AsSpan().ContainsAnyExcept((byte)0));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Read(0, Limit + 512)).Status);
        machine.Queue.Succeed(Request.Discard(0, config.MaxDiscardSectors));
        Assert.Equal(RequestStatus.IoError, machine.Queue.Run(Request.Discard(0, config.MaxDiscardSectors + 1)).Status);
    }
}
