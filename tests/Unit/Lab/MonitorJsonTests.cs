using System.Runtime.CompilerServices;
using System.Text.Json;
using MiniVmm.Bench;
using MiniVmm.Bench.Results;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Wiring;
using MiniVmm.Lab.Remote;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.UnitTests.Lab;

public sealed class MonitorJsonTests
{
    [Fact]
    public void A_plan_reaches_the_lab_as_it_was()
    {
        MachinePlan sent = new VmOptions
        {
            Disks = [DiskSpec.Parse("path=a,,b.img,readonly,root,num_queues=2"), DiskSpec.Null(1 << 20)],
            Rng = true,
            Io = IoMode.HostPoll,
            Tuning = IoTuning.Parse("batch=7,peek=off,waiter=thread,host-spin=0"),
            Placement = new() { VcpuAffinity = [3, 1], HugePages = true },
        }.ToPlan();

        var received = MonitorJson.Read<MachinePlan>(MonitorJson.Write(sent));

        Assert.Equal(sent.Disks, received.Disks);
        Assert.Equal(sent.Devices, received.Devices);
        Assert.Equal(sent.Tuning, received.Tuning);
        Assert.Equivalent(sent, received, strict: true);
    }

    [Fact]
    public void So_does_the_plan_of_a_measurement()
    {
        var sent = new TestbedPlan(TimeSpan.FromSeconds(1), Kernel: null) { Disk = DiskSpec.Parse("path=a,,b.img,readonly") };

        Assert.Equal(sent, JsonSerializer.Deserialize(JsonSerializer.Serialize(sent, BenchJson.Default.TestbedPlan), BenchJson.Default.TestbedPlan));
    }

    [Fact]
    public void Every_kind_of_device_can_cross_with_its_counters()
    {
        // Disks have a list of their own in the plan.
        var plan = new MachinePlan { KernelPath = "", Devices = [.. OneOfEach<DevicePlan>().Where(device => device is not DisksPlan)] };
        var stats = new MachineStats(null, OneOfEach<IDeviceStats>(), new(null, null, Warm: false));

        Assert.NotEmpty(plan.Devices);
        Assert.NotEmpty(stats.Devices);
        Assert.Equal(KindsOf(plan.Devices), KindsOf(MonitorJson.Read<MachinePlan>(MonitorJson.Write(plan)).Devices));
        Assert.Equal(KindsOf(stats.Devices), KindsOf(MonitorJson.Read<MachineStats>(MonitorJson.Write(stats)).Devices));
    }

    private static T[] OneOfEach<T>() =>
        [.. typeof(T).Assembly.GetTypes().Where(type => !type.IsAbstract && type.IsAssignableTo(typeof(T))).Select(RuntimeHelpers.GetUninitializedObject).Cast<T>()];

    private static Type[] KindsOf(IEnumerable<object> records) => [.. records.Select(record => record.GetType())];
}
