using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Lab;

namespace MiniVmm.UnitTests.Lab;

public sealed class LabOptionsTests
{
    [Theory]
    [InlineData(0, 1, 4096, "0 CPUs")]
    [InlineData(65, 1, 4096, "65 CPUs")]
    [InlineData(2, 3, 4096, "3 NUMA nodes")]
    [InlineData(2, 0, 4096, "0 NUMA nodes")]
    [InlineData(2, 2, 300, "300 MiB")]
    public void An_impossible_shape_is_refused(int cpus, int nodes, long mebibytes, string expected) =>
        Assert.Contains(expected, Assert.Throws<MiniVmmException>(new LabOptions { Cpus = cpus, Nodes = nodes, MemoryBytes = mebibytes << 20 }.Check).Message);

    [Theory]
    [InlineData(2, 1, "0-2")]
    [InlineData(2, 2, "0-1 2-2")]
    [InlineData(5, 2, "0-2 3-5")]
    public void Every_node_gets_a_working_cpu_beside_the_idle_one(int cpus, int nodes, string ranges)
    {
        var arguments = QemuCommand.Arguments(new LabOptions { Cpus = cpus, Nodes = nodes }, new LabDisks([], NullLogger.Instance), "kit");

        Assert.Equal(ranges.Split(' '), arguments.Where(argument => argument.StartsWith("node,", StringComparison.Ordinal)).Select(node => node.Split("cpus=")[1]));
    }
}
