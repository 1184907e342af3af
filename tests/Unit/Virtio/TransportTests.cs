using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Virtio;

public sealed class TransportTests
{
    [Fact]
    public void The_disk_is_a_modern_virtio_block_device()
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new() { VcpuCount = 3 } }, "ram=1M,queue_size=64");
        FakeDisk disk = machine.Disk;
        Assert.Equal((0x74726976u, 2u, 2u), (disk[MmioRegister.MagicValue], disk[MmioRegister.Version], disk[MmioRegister.DeviceId]));
        Assert.Equal(RingFeatures.All | BlockFeatures.Flush, disk.OfferedFeatures & (RingFeatures.All | BlockFeatures.Flush));
        Assert.Equal([64u, 64u, 64u], disk.Queues.Select(queue => queue.Layout.Size));
        disk[MmioRegister.QueueSel] = 3;
        Assert.Equal(0u, disk[MmioRegister.QueueNumMax]);
    }

    [Theory]
    [InlineData(RingFeatures.Version1, true)]
    [InlineData(BlockFeatures.Flush, false)]
    [InlineData(RingFeatures.Version1 | (1UL << 34), false)]
    public void Features_must_be_modern_and_on_offer(ulong features, bool accepted)
    {
        using var machine = new FakeMachine("ram=1M");
        machine.Disk.Negotiate(features);
        Assert.Equal(accepted, machine.Disk.Status.HasFlag(DeviceStatus.FeaturesOk));
    }

    [Theory]
    [InlineData(256, 0x5000, false)]
    [InlineData(0, 0x5000, true)]
    [InlineData(100, 0x5000, true)]
    [InlineData(512, 0x5000, true)]
    [InlineData(256, 0x5002, true)]
    [InlineData(256, (64 << 20) - 2056, false)]
    [InlineData(256, (64 << 20) - 2052, true)]
    [InlineData(256, ulong.MaxValue - 3, true)]
    public void Rings_must_be_of_a_legal_size_aligned_and_in_ram(uint size, ulong usedRing, bool refused)
    {
        using var machine = new FakeMachine("ram=1M");
        machine.Disk.Negotiate(RingFeatures.All);
        machine.Disk.SetUpQueue(0, machine.Queue.Layout with { Size = size, Used = new GuestAddress(usedRing) });
        machine.Disk[MmioRegister.Status] = (uint)DeviceStatus.DriverOk;
        Assert.Equal(refused, machine.Disk.NeedsReset);
    }

    [Fact]
    public void An_interrupt_shows_until_it_is_acknowledged()
    {
        using var machine = new FakeMachine("ram=1M");
        machine.Queue.Ring.WantInterrupt(true);
        machine.Queue.Add(new PlacedRequest(machine, Request.Flush));
        machine.Queue.Ring.Publish();
        machine.Disk[MmioRegister.QueueNotify] = 0;
        Assert.True(SpinWait.SpinUntil(() => machine.Disk.Transport.Interrupt.Clear() > 0, FakeQueue.Patience));
        Assert.Equal(MmioInterrupt.UsedBuffers, machine.Disk[MmioRegister.InterruptStatus]);
        machine.Disk[MmioRegister.InterruptAck] = MmioInterrupt.UsedBuffers;
        Assert.Equal(0u, machine.Disk[MmioRegister.InterruptStatus]);
    }

    [Theory]
    [InlineData(IoMode.Exitless, 0, 4096)]
    [InlineData(IoMode.Exitless, 1, uint.MaxValue)]
    [InlineData(IoMode.HostPoll, 0, uint.MaxValue)]
    public void The_flag_page_is_region_0_in_exitless_mode_alone(IoMode mode, uint region, uint length)
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new() { Mode = mode } }, "ram=1M");
        machine.Disk[MmioRegister.ShmSel] = region;
        Assert.Equal(length, machine.Disk[MmioRegister.ShmLenLow]);
    }

    [Fact]
    public void A_stock_driver_gets_interrupts_after_a_polling_one()
    {
        using var machine = new FakeMachine(new FakeOptions { Driver = new() { UseFlagPage = true } }, "ram=1M");
        machine.Queue.Succeed(Request.Write(0, Request.Pattern(512)));
        machine.Disk.Start(new DriverOptions());
        machine.Disk.Transport.Interrupt.Clear();
        machine.Queue.Ring.WantInterrupt(true);
        machine.Queue.Submit(Request.Read(0, 512));
        Assert.True(SpinWait.SpinUntil(() => machine.Disk.Transport.Interrupt.Clear() > 0, FakeQueue.Patience));
        Assert.Equal(Request.Pattern(512), machine.Queue.Reap().Reply.Data);
    }
}
