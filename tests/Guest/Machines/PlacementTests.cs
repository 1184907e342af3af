using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

/// <summary>One lab with two NUMA nodes runs nearly every case, and each test reads its own line.</summary>
[Trait("Duration", "Long")]
public class PlacementTests
{
    private static readonly Lazy<Outcome> Survey = new(RunInTwoNodeLab);

    [Fact]
    public void The_lab_has_two_cpus_for_us_on_each_node() => AssertLine("nodes 0-2 3-4");

    [Fact]
    public void Threads_go_to_the_cpus_and_priority_asked_for() => AssertLine("asked 4 2 3 nice -5");

    [Fact]
    public void Threads_and_pages_go_to_the_node_asked_for()
    {
        AssertLine(@"node-0 (1 2|2 1) bind:0 N0");
        AssertLine(@"node-1 (3 4|4 3) bind:1 N1");
    }

    [Fact]
    public void By_default_two_machines_take_a_node_each_and_a_third_floats() =>
        AssertLine(@"default ((1 2|2 1) prefer:0 N0 (3 4|4 3) prefer:1 N1|(3 4|4 3) prefer:1 N1 (1 2|2 1) prefer:0 N0) 1-4 1-4");

    [Fact]
    public void In_the_lab_the_vcpus_of_one_guest_share_a_cpu() => AssertLine(@"together (\d) \1 \1");

    [Theory]
    [InlineData("auto", false)]
    [InlineData("off", true)]
    public void Only_vcpus_that_run_in_parallel_in_the_lab_skip_the_scheduler_clocks_patch(string placement, bool parallel) => Assert.Equal(
        parallel && KvmHost.IsLab,
        TinyGuest.Run("command-line", "--cpus", "2", "--placement", placement).Expect().Output.Contains("sched_clock_init_late", StringComparison.Ordinal));

    [Fact]
    public void The_default_stays_within_the_processs_affinity() => AssertLine("affinity (2 3|3 2)");

    [Fact]
    public void Nothing_is_pinned_when_placement_is_off_or_under_a_quota()
    {
        AssertLine("off 1-4 1-4");
        AssertLine("quota 1-4 1-4");
    }

    [Fact]
    public void Huge_pages_are_used_if_reserved_and_asked_for_by_name_if_not()
    {
        AssertLine("huge bind:1 huge N1");
        AssertLine("none-reserved .*/proc/sys/vm/nr_hugepages.* 125");
        AssertLine("other-node .*node0/hugepages.* 125");
    }

    private static void AssertLine(string pattern) => Assert.True(
        Regex.IsMatch(Survey.Value.Expect().Output, $"(?m)^{pattern}$"),
        $"No line '{pattern}' in {Survey.Value}");

    private static Outcome RunInTwoNodeLab() => ThisHost.Minivmm("lab", "--cpus", "4", "--nodes", "2", "--", "sh", "-ec", $$"""
        {{RunningVmm.Functions}}
        cpus() { for name; do field Cpus_allowed_list $(thread $name); done; }
        seats() { cpus vcpu0 poller-0; }
        pages() { grep -E ' (bind|prefer):' /proc/$vmm/numa_maps | grep -oE '(bind|prefer):[0-9]|\bN[0-9]| huge '; }
        refusal() { minivmm run --kernel '{{TinyGuest.Kernel}}' --initrd '{{TinyGuest.Kernel}}' -m 32M "$@" 2>&1 || echo $?; }
        disk='--disk null=1M --tune waiter=inline'
        echo nodes $(cat /sys/devices/system/node/node*/cpulist)

        start $disk --cpus 2 --io-threads 1 --vcpu-affinity 4,2 --io-affinity 3 --io-priority=-5
        echo asked $(cpus vcpu0 vcpu1 poller-0) nice $(cut -d' ' -f19 $(thread poller-0)/stat); stop
        for node in 0 1; do start $disk --numa-node $node; echo node-$node $(seats) $(pages); stop; done
        start $disk --placement off; echo off $(seats); stop
        start --cpus 3; echo together $(cpus vcpu0 vcpu1 vcpu2); stop

        start $disk; first=$vmm; seen="$(seats) $(pages)"
        start $disk; second=$vmm; seen="$seen $(seats) $(pages)"
        start $disk; echo default $seen $(seats)
        for vmm in $vmm $second $first; do stop; done

        echo none-reserved $(refusal --huge-pages)
        echo 16 >/sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages
        echo other-node $(refusal --huge-pages --numa-node 0)
        start --huge-pages --numa-node 1; echo huge $(pages); stop

        taskset -pc 2,3 $$ >/dev/null; start $disk; echo affinity $(seats); stop; taskset -pc 1-4 $$ >/dev/null
        echo +cpu >/sys/fs/cgroup/cgroup.subtree_control
        echo 200000 100000 >/sys/fs/cgroup$(cut -d: -f3 /proc/self/cgroup)/cpu.max
        start $disk; echo quota $(seats); stop
        """);
}
