using MiniVmm.Devices.Faults;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.Lab.Remote;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Faults;

public sealed class DiskFaultTests
{
    private static readonly DiskSpec[] Disks = [DiskSpec.Parse("ram=1M"), DiskSpec.Parse("ram=1M,readonly")];
    private static readonly Request Read = Request.Read(8, 4096), Write = Request.Write(8, Request.Pattern(4096));

    /// <summary>Of a read, a write, a discard and a flush, three times over, x marks those that fail.</summary>
    [Theory]
    [InlineData("vda:read-error", "x...x...x...")]
    [InlineData("vda:write-error", ".xx..xx..xx.")]
    [InlineData("/dev/vda:flush-error,after=1", ".......x...x")]
    [InlineData("vda:write-error,after=1,count=2", "..x..x......")]
    [InlineData("vda:read-error,sectors=15", "x...x...x...")]
    [InlineData("vda:write-error,sectors=0-8", ".x...x...x..")]
    [InlineData("vda:read-error,sectors=16-99", "............")]
    [InlineData("vda:read-error,sectors=0-7", "............")]
    [InlineData("vda:read-error,chance=0", "............")]
    public void A_fault_strikes_the_requests_that_it_names(string fault, string failures)
    {
        using var machine = new FakeMachine("ram=1M");
        Arm(machine, fault);

        Assert.Equal(failures, Outcomes(machine, Enumerable.Repeat<Request[]>([Read, Write, Request.Discard(100, 8), Request.Flush], 3).SelectMany(round => round)));
        Assert.Equal(failures.Count('x'.Equals), machine.Array.ReadStats()[0].Errors);
    }

    [Fact]
    public void A_chance_follows_its_seed()
    {
        using var machine = new FakeMachine("ram=1M");
        string Draw(int seed)
        {
            Arm(machine, $"vda:read-error,chance=0.25,seed={seed}");
            return Outcomes(machine, Enumerable.Repeat(Read, 400));
        }

        Assert.Equal(Draw(1), Draw(1));
        Assert.NotEqual(Draw(1), Draw(2));
        Assert.InRange(Draw(3).Count('x'.Equals), 70, 130);
    }

    [Theory]
    [InlineData("auto")]
    [InlineData("io_uring")]
    public void Corruption_and_a_failed_write_leave_the_image_alone(string engine)
    {
        using var folder = new TemporaryFolder();
        File.WriteAllBytes(folder["image"], new byte[1 << 20]);
        using var machine = new FakeMachine($"{folder["image"]},engine={engine}");
        machine.Queue.Succeed(Write);
        Arm(machine, "vda:corrupt,sectors=9-10", "vda:corrupt,sectors=15-900", "vda:write-error");

        byte[] read = machine.Queue.Succeed(Read with { Cuts = [16, 700, 1301] });
        Assert.Equal("x", Outcomes(machine, [Request.Write(8, new byte[4096])]));

        Assert.Equal([0, 1, 1, 0, 0, 0, 0, 1], read.Zip(Write.Data, (got, wrote) => byte.PopCount((byte)(got ^ wrote))).Chunk(512).Select(sector => sector.Sum(bits => bits)));
        Assert.Equal(read, machine.Queue.Succeed(Read));
        Arm(machine);
        Assert.Equal(Write.Data, machine.Queue.Succeed(Read));
    }

    [Theory]
    [InlineData(IoMode.Exitless)]
    [InlineData(IoMode.Interrupt)]
    public void A_delayed_request_is_overtaken_and_then_completes_and_a_reset_waits_for_none(IoMode mode)
    {
        using var machine = new FakeMachine(new FakeOptions { Io = new IoOptions { Mode = mode } }, "ram=1M");
        Arm(machine, "vda:delay,time=12h,count=1", "vda:delay,time=100ms,sectors=64");

        PlacedRequest stuck = machine.Queue.Submit(Write), late = new(machine, Request.Read(64, 512)), prompt = new(machine, Read);
        machine.Queue.Add(late);
        machine.Queue.Add(prompt);
        machine.Queue.Publish();

        Assert.Equal([prompt, late], [machine.Queue.Reap(), machine.Queue.Reap()]);
        Assert.Null(machine.Queue.TryReap());
        machine.Disk.Reset();
        Assert.Equal(RequestStatus.Ok, stuck.Status);
    }

    [Theory]
    [InlineData("vda", "Write it as in vda:write-error")]
    [InlineData("vda:write_error", "The kinds are read-error, write-error")]
    [InlineData("vdc:corrupt", "It has vda, vdb")]
    [InlineData("vda:delay", "Add time=")]
    [InlineData("vda:delay,time=soon", "not a time")]
    [InlineData("vda:delay,time=2d", "up to a day")]
    [InlineData("vda:corrupt,time=1s", "only a delay")]
    [InlineData("vda:flush-error,sectors=1-2", "no sectors")]
    [InlineData("vdb:write-error", "readonly")]
    [InlineData("vda:corrupt,sectors=9-3", "lower one first")]
    [InlineData("vda:corrupt,sectors=2048-3000", "ends with sector 2047")]
    [InlineData("vda:corrupt,sectors=1-", "as in sectors=")]
    [InlineData("vda:corrupt,count=0", "count=1 or more")]
    [InlineData("vda:corrupt,count=1,count=2", "both set count")]
    [InlineData("vda:corrupt,after=-1", "whole number")]
    [InlineData("vda:corrupt,chance=5", "from 0 to 1")]
    [InlineData("vda:corrupt,chance=NaN", "from 0 to 1")]
    [InlineData("vda:corrupt,often", "The options are")]
    public void A_bad_fault_is_refused_with_its_remedy(string fault, string words) =>
        Assert.Contains(words, Assert.Throws<MiniVmmException>(() => FaultOrders.Of([DiskFault.Parse(fault)], Disks)).Message);

    [Fact]
    public void A_fault_crosses_into_the_lab_whole()
    {
        var order = FaultOrders.Of([DiskFault.Parse("vda:delay,sectors=1-2,after=3,count=4,chance=0.5,seed=6,time=7ms")], Disks);

        var arrived = (ArmFaults)MonitorJson.Read<DiskOrder>(MonitorJson.Write<DiskOrder>(order));

        Assert.Equal([[new FaultRule(DiskFaultKind.Delay, 1, 2, 3, 4, 0.5, 6, 7_000_000)], []], arrived.ByDisk);
    }

    private static void Arm(FakeMachine machine, params string[] faults)
    {
        var disk = machine.Disk.Device;
        (disk.Layer<FaultLayer>() ?? disk.AddLayer(new FaultLayer(disk.Shape))).Arm(FaultOrders.Of([.. faults.Select(DiskFault.Parse)], Disks).ByDisk[0]);
    }

    private static string Outcomes(FakeMachine machine, IEnumerable<Request> requests) =>
        string.Concat(requests.Select(request => machine.Queue.Run(request).Status == RequestStatus.Ok ? '.' : 'x'));
}
