using MiniVmm.Placement;

namespace MiniVmm.UnitTests.Placement;

/// <summary>Each host is a sysfs tree, written from its CPU's published layout.</summary>
[Collection(nameof(SeatingTests))]
public sealed class UnevenCoreTests : IDisposable
{
    private const string Functions = """
        cpu() { # NUMBER SIBLINGS L3 MHZ
            mkdir -p system/cpu/cpu$1/{topology,cache/index3,cpufreq}; cd system/cpu/cpu$1
            echo $2 >topology/thread_siblings_list; echo $3 >cache/index3/shared_cpu_list; echo ${4}000 >cpufreq/cpuinfo_max_freq; cd ../../..
        }

        """;

    // Six performance cores with two threads each, then eight efficiency cores that are nearly as fast by the clock.
    private const string IntelHybrid = """
        for n in {0..11}; do cpu $n $((n & ~1))-$((n | 1)) 0-19 4500; done
        for n in {12..19}; do cpu $n $n 0-19 3700; done
        mkdir cpu_atom; echo 12-19 >cpu_atom/cpus
        """;

    // Four full cores and eight compact ones, each kind under its own cache. The second threads are 12 to 23.
    private const string AmdHybrid = """
        for n in {0..23}; do
            if ((n % 12 < 4)); then l3=0-3,12-15 mhz=5100; else l3=4-11,16-23 mhz=3300; fi
            cpu $n $((n % 12)),$((n % 12 + 12)) $l3 $mhz
        done
        """;

    // Four caches of three cores, whose top speeds differ a little.
    private const string Chiplets = "for n in {0..11}; do cpu $n $n $((n / 3 * 3))-$((n / 3 * 3 + 2)) $((4700 - 30 * n)); done";

    private readonly TemporaryFolder _sys = new();
    private readonly string _scope = $"minivmm-test-{Guid.NewGuid()}";
    private readonly List<CpuClaims> _machines = [];

    public void Dispose()
    {
        _machines.ForEach(claims => claims.Dispose());
        _sys.Dispose();
    }

    [Theory]
    [InlineData(IntelHybrid, 20, new[] { 0, 2, 4, 6, 8, 10 }, 12)]
    [InlineData(AmdHybrid, 24, new[] { 0, 1, 2, 3 }, 4)]
    public void The_fast_cores_go_first_and_then_the_slow_ones(string layout, int count, int[] fast, int firstSlow)
    {
        HostTopology host = Read(layout, count);

        Assert.Equal(fast, Enumerable.Range(0, fast.Length / 2).SelectMany(_ => Seat(host, vcpus: 1)).Order());
        Assert.Equal(Enumerable.Range(firstSlow, 8), Seat(host, vcpus: 7).Order());
    }

    [Fact]
    public void A_vcpu_and_its_poller_share_a_cache_while_any_has_room()
    {
        HostTopology host = Read(Chiplets, 12);

        Assert.Equal([0, 1, 2, 3], Enumerable.Range(0, 4).Select(_ => Seat(host, vcpus: 1).Select(cpu => cpu / 3).Distinct().Single()).Order());
        Assert.Equal(4, Seat(host, vcpus: 3).Length);
    }

    [Fact]
    public void A_poller_joins_the_cache_of_the_users_vcpus_and_waiters_keep_off_both()
    {
        var seating = Seating.Choose(new() { VcpuAffinity = [6, 8] }, Read(Chiplets, 12), new Demand(2, 1), AnotherMachine());

        Assert.Equal([7], seating.IoThreads);
        Assert.Equal([0, 1, 2, 3, 4, 5, 9, 10, 11], seating.Spare);
    }

    private HostTopology Read(string layout, int count)
    {
        _sys.Shell(Functions + layout);
        return HostTopology.Read(_sys.Path, [.. Enumerable.Range(0, count)]) with { Quota = count };
    }

    private CpuClaims AnotherMachine()
    {
        _machines.Add(new CpuClaims(_scope));
        return _machines[^1];
    }

    private int[] Seat(HostTopology host, int vcpus)
    {
        var seating = Seating.Choose(new(), host, new Demand(vcpus, IoThreads: 1), AnotherMachine());
        return [.. seating.Vcpus, .. seating.IoThreads];
    }
}
