using MiniVmm.Devices.Host;
using MiniVmm.Lab;

namespace MiniVmm.UnitTests.Lab;

public sealed class CoreSupplyTests
{
    private readonly (long Ran, long Waited)[] _cpus = new (long, long)[2];
    private readonly CoreSupply _supply;
    private long _idle;
    private long _now = 100 * Clock.Second;

    public CoreSupplyTests() => _supply = new CoreSupply(_cpus.Length, cpu => _cpus[cpu], () => _idle, _now);

    [Fact]
    public void A_quiet_host_is_never_short_though_the_servers_borrow_a_core() =>
        Assert.DoesNotContain(true, Pass(20, guest: (0.95, 0.05), poller: (0.75, 0.2), idle: 0));

    [Fact]
    public void A_burst_on_a_quiet_host_does_not_stop_the_polling()
    {
        for (int burst = 0; burst < 5; burst++)
        {
            Assert.Equal([false], Pass(1, guest: (0.3, 0.7), poller: (0.5, 0.5), idle: 0));
            Assert.Equal([false], Pass(1, guest: (1, 0), poller: (1, 0), idle: 0));
        }
    }

    [Fact]
    public void One_busy_neighbour_makes_it_short_until_a_second_core_is_free_again()
    {
        Assert.Equal([false, true], Pass(2, guest: (1, 0), poller: (0.5, 0.5), idle: 0));

        // With the poller beside its guest, nobody waits any more. That is no reason to go back.
        Assert.DoesNotContain(false, Pass(50, guest: (1, 0), poller: (0, 0), idle: 0));
        Assert.Equal([false], Pass(1, guest: (1, 0), poller: (0, 0), idle: 0.9));
    }

    [Fact]
    public void Under_a_quota_it_tries_the_idle_cores_ever_more_seldom()
    {
        int tries = 0;
        for (int sample = 0; sample < 200; sample++)
        {
            bool spins = !_supply.IsShort;
            tries += spins ? 1 : 0;
            Pass(1, guest: spins ? (0.5, 0.5) : (1, 0), poller: spins ? (0.5, 0.5) : (0, 0), idle: 30);
        }

        Assert.InRange(tries, 3, 12);
    }

    /// <summary>Lets samples pass, in which each CPU runs and waits for these shares of the time. Returns the verdict after each.</summary>
    private List<bool> Pass(int samples, (double Runs, double Waits) guest, (double Runs, double Waits) poller, double idle)
    {
        static long Of(double share) => (long)(share * CoreSupply.Sample);
        List<bool> verdicts = [];
        for (int sample = 0; sample < samples; sample++)
        {
            _cpus[0] = (_cpus[0].Ran + Of(guest.Runs), _cpus[0].Waited + Of(guest.Waits));
            _cpus[1] = (_cpus[1].Ran + Of(poller.Runs), _cpus[1].Waited + Of(poller.Waits));
            _idle += Of(idle);
            _now += CoreSupply.Sample;
            _supply.Review(_now);
            verdicts.Add(_supply.IsShort);
        }

        return verdicts;
    }
}
