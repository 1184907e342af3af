using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Block;

public sealed class RequestTests
{
    [Theory]
    [InlineData(IoMode.Exitless, true)]
    [InlineData(IoMode.Exitless, false)]
    [InlineData(IoMode.HostPoll, false)]
    [InlineData(IoMode.Interrupt, true)]
    public void What_one_queue_writes_another_reads(IoMode mode, bool useFlagPage)
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new() { Mode = mode }, Driver = new() { UseFlagPage = useFlagPage } }, "ram=1M,num_queues=2");
        machine.Disk.Queues[0].Succeed(Request.Write(8, Request.Pattern(4096)));
        Assert.Equal(Request.Pattern(4096), machine.Disk.Queues[1].Succeed(Request.Read(8, 4096) with { IndirectAfter = 1, Cuts = [3, 100] }));
    }
}
