using MiniVmm.Devices.Host;
using MiniVmm.Placement;

namespace MiniVmm.UnitTests.Placement;

// Alone, since a CPU that one machine gives up stays taken while another test's child is between fork and exec.
[CollectionDefinition(nameof(SeatingTests), DisableParallelization = true)]
[Collection(nameof(SeatingTests))]
public sealed class SeatingTests : IDisposable
{
    private static readonly HostTopology TwoCpus = new([new(1, 0), new(2, 0)], [0], Quota: 2);

    // CPUs 0-3 are node 0's cores and 4-7 node 1's. CPUs 8-15 are their second threads.
    private static readonly HostTopology TwoNodes = new([.. Enumerable.Range(0, 16).Select(id => new HostCpu(id, id % 8 / 4, id / 8))], [0, 1], Quota: 16);

    private readonly string _scope = $"minivmm-test-{Guid.NewGuid()}";
    private readonly List<CpuClaims> _machines = [];

    [Fact]
    public void With_two_cpus_the_vcpu_and_the_poller_get_one_each()
    {
        var seating = Choose(new(), TwoCpus, new Demand(1, 1));

        Assert.Equal([1, 2], new[] { seating.Vcpus.Single(), seating.IoThreads.Single() }.Order());
        Assert.Null(seating.Node);
    }

    [Fact]
    public void In_the_lab_all_vcpus_share_one_cpu_however_full_it_is_unless_the_user_places_them()
    {
        static Demand InTurns(int vcpus, int ioThreads) => new(vcpus, ioThreads) { VcpusTakeTurns = true };

        var first = Choose(new(), TwoCpus, InTurns(4, 1));

        Assert.Equal([1, 2], new[] { first.Vcpus.Single(), first.IoThreads.Single() }.Order());
        Assert.Single(Choose(new(), TwoCpus, InTurns(4, 1)).Vcpus);
        Assert.Single(Choose(new(), TwoCpus, InTurns(2, 0)).Vcpus);
        Assert.Equal([2], Choose(new() { IoAffinity = [1] }, TwoCpus, InTurns(2, 1)).Vcpus);
        Assert.Equal([1, 2], Choose(new() { VcpuAffinity = [1, 2] }, TwoCpus, InTurns(2, 1)).Vcpus);
        Assert.Empty(Choose(new() { Automatic = false }, TwoCpus, InTurns(2, 1)).Vcpus);
    }

    [Fact]
    public void Threads_and_memory_go_to_the_disks_node_and_to_whole_cores()
    {
        var seating = Choose(new(), TwoNodes, new Demand(2, 2, DiskNode: 1));

        Assert.Equal([4, 5, 6, 7], Pinned(seating).Order());
        Assert.Equal(1, seating.Node);
    }

    [Fact]
    public void A_machine_too_large_for_one_node_spans_both()
    {
        var seating = Choose(new(), TwoNodes, new Demand(8, 2, DiskNode: 1));

        Assert.Equal(10, Pinned(seating).Distinct().Count());
        Assert.Null(seating.Node);
    }

    [Fact]
    public void Machines_on_one_host_never_share_a_cpu_and_a_late_one_is_left_to_the_scheduler()
    {
        Seating Another() => Choose(new(), TwoNodes, new Demand(1, 1, DiskNode: 0));

        Assert.Equal(Enumerable.Range(0, 16), Enumerable.Range(0, 8).SelectMany(_ => Pinned(Another())).Order());
        Assert.Empty(Pinned(Another()));
        _machines[3].Dispose();
        Assert.Equal(2, Pinned(Another()).Length);
    }

    [Fact]
    public void A_machine_that_finds_too_few_cpus_keeps_none()
    {
        Assert.Empty(Pinned(Choose(new(), TwoCpus, new Demand(2, 1))));
        Assert.Equal(2, Pinned(Choose(new(), TwoCpus, new Demand(1, 1))).Length);
    }

    [Fact]
    public async Task A_program_that_starts_processes_meanwhile_still_gets_its_cpus()
    {
        using var folder = new TemporaryFolder();
        Task forks = Task.Run(() => Enumerable.Range(0, 200).ToList().ForEach(_ => folder.Shell("true")));

        while (!forks.IsCompleted)
        {
            using var claims = new CpuClaims($"minivmm-test-{Guid.NewGuid()}");
            Assert.Equal(10, Pinned(Seating.Choose(new(), TwoNodes, new Demand(8, 2), claims)).Length);
        }
        await forks;
    }

    [Fact]
    public void Nothing_is_pinned_where_it_would_not_help()
    {
        Assert.Empty(Pinned(Choose(new() { Automatic = false }, TwoCpus, new Demand(1, 1))));
        Assert.Empty(Pinned(Choose(new(), TwoCpus, new Demand(1, IoThreads: 0))));
        Assert.Empty(Pinned(Choose(new(), TwoCpus, new Demand(2, 1))));
        Assert.Empty(Pinned(Choose(new(), TwoNodes with { Quota = 4 }, new Demand(1, 1))));
    }

    [Fact]
    public void Other_threads_join_the_node_of_those_the_user_pinned()
    {
        var seating = Choose(new() { VcpuAffinity = [6, 4, 5] }, TwoNodes, new Demand(3, 1, DiskNode: 0));

        Assert.Equal([6, 4, 5, 7], Pinned(seating));
        Assert.Equal(1, seating.Node);
    }

    [Fact]
    public void The_users_node_wins_over_the_disks()
    {
        var seating = Choose(new() { NumaNode = 0 }, TwoNodes, new Demand(3, 1, DiskNode: 1));

        Assert.Equal([0, 1, 2, 3], Pinned(seating).Order());
        Assert.Equal(0, seating.Node);
    }

    [Theory]
    [InlineData("0", null, "CPU 0.*Choose from 1,2")]
    [InlineData("2-1", null, "--io-affinity: '2-1'")]
    [InlineData("", null, "--io-affinity: ''")]
    [InlineData("1-99999999", null, "not a list")]
    [InlineData(null, 1, "node 1.*Choose from 0")]
    [InlineData(null, -1, "node -1")]
    public void What_the_host_cannot_give_is_refused(string? cpus, int? node, string message) => Assert.Matches(
        message,
        Assert.Throws<MiniVmmException>(() => Choose(new() { IoAffinity = cpus is null ? null : CpuSet.Parse(cpus, "--io-affinity"), NumaNode = node }, TwoCpus, new Demand(1, 1))).Message);

    [Fact]
    public void A_poller_pinned_onto_a_vcpu_has_no_spare_core()
    {
        Assert.Equal(1, new PlacementOptions { VcpuAffinity = [1], IoAffinity = [1] }.UsableCores(TwoCpus, vcpus: 1));
        Assert.Equal(2, new PlacementOptions { VcpuAffinity = [1], IoAffinity = [2] }.UsableCores(TwoCpus, vcpus: 1));
        Assert.Equal(3, new PlacementOptions().UsableCores(TwoNodes with { Quota = 3 }, vcpus: 1));
    }

    [Fact]
    public void A_disks_node_is_found_through_partitions_and_the_device_mapper()
    {
        using var sys = new TemporaryFolder();
        sys.Shell("""
            mkdir -p dev devices/pci/nvme/n1/p1 devices/virtual/dm-0/slaves devices/virtual/loop0/slaves
            echo 1 >devices/pci/numa_node; echo -1 >devices/pci/nvme/numa_node
            ln -s ../../../pci/nvme/n1/p1 devices/virtual/dm-0/slaves/p1
            ln -s ../devices/virtual/dm-0 dev/254:0; ln -s ../devices/virtual/loop0 dev/7:0
            """);

        Assert.Equal(1, HostTopology.NodeOfDevice(sys["dev/254:0"]));
        Assert.Null(HostTopology.NodeOfDevice(sys["dev/7:0"]));
    }

    [Fact]
    public void This_hosts_cpus_are_those_of_our_affinity() => Assert.Equal(CpuSet.Allowed(), HostTopology.Read().Cpus.Select(cpu => cpu.Id));

    public void Dispose() => _machines.ForEach(claims => claims.Dispose());

    private static int[] Pinned(Seating seating) => [.. seating.Vcpus, .. seating.IoThreads];

    private Seating Choose(PlacementOptions options, HostTopology host, Demand demand)
    {
        _machines.Add(new CpuClaims(_scope));
        return Seating.Choose(options, host, demand, _machines[^1]);
    }
}
