using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Polling;

/// <summary>Each mechanism, shown acting by a count, and where it has a switch, shown not acting.</summary>
public sealed class PollerTests
{
    private const string NeverParks = "hybrid=off,yield=off";

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void A_poller_that_spins_needs_no_kick_and_a_driver_that_polls_gets_no_interrupt(bool useFlagPage)
    {
        using var machine = Boot(new IoOptions(), NeverParks, useFlagPage, "null=1M");

        Repeat(machine, machine.Queue, depth: 32, rounds: 100);
        var before = machine.Array.ReadStats()[0];
        Repeat(machine, machine.Queue, depth: 32, rounds: 2500);

        // 80,000 requests take the 16-bit kick mark all the way round.
        var after = machine.Array.ReadStats()[0];
        Assert.Equal((80_000, 0, 0), (after.Requests - before.Requests, after.Kicks - before.Kicks, after.Interrupts - before.Interrupts));
        Assert.Equal(useFlagPage ? "exitless" : "host-poll", after.Mode);
    }

    [Theory]
    [InlineData(IoMode.Exitless, 2)]
    [InlineData(IoMode.Interrupt, 2)]
    [InlineData(IoMode.Exitless, 1)]
    public void An_idle_poller_parks_and_a_kick_brings_it_back(IoMode mode, int cores)
    {
        using var machine = Boot(new IoOptions { Mode = mode, HostCores = cores }, "", useFlagPage: true, "null=1M");
        Poller poller = machine.Array.Pollers.Pollers[0];

        for (int round = 0; round < 5; round++)
        {
            long kicks = machine.Queue.Kicks;
            Eventually(() =>
            {
                Thread.Sleep(20);
                machine.Queue.Succeed(Request.Read(0, 512));
                return machine.Queue.Kicks > kicks;
            });
        }

        Assert.InRange(poller.Parks, 4, 1000);
    }

    [Theory]
    [InlineData("yield=on", 1u)]
    [InlineData("yield=off", 0u)]
    public unsafe void On_one_core_the_guest_is_told_not_to_spin(string tuning, uint crowded)
    {
        using var machine = Boot(new IoOptions { HostCores = 1 }, tuning, useFlagPage: true, "null=1M");

        machine.Queue.Succeed(Request.Flush);

        Assert.Equal(crowded, machine.Disk.Device.FlagPage!.Lines(0)->Host.Crowded);
    }

    [Theory]
    [InlineData("0.52 0.58 0.59 2/467 12345\n", 0u)]
    [InlineData("7.90 7.10 3.02 16/1467 12345\n", 1u)]
    [InlineData("", 0u)]
    public unsafe void A_poller_that_shares_its_core_stops_the_guests_spin_if_other_threads_outnumber_the_cores(string load, uint crowded)
    {
        // With one core a poller always yields, and with no vCPU that core counts as spare.
        using var folder = new TemporaryFolder();
        using var machine = Boot(new IoOptions { HostCores = 1, VcpuCount = 0, LoadFile = folder.Write("loadavg", load) }, "yield=on", useFlagPage: true, "null=1M,num_queues=1");

        machine.Queue.Succeed(Request.Flush);

        Assert.Equal(crowded, machine.Disk.Device.FlagPage!.Lines(0)->Host.Crowded);
    }

    [Theory]
    [InlineData(1, 32)]
    [InlineData(8, 4)]
    [InlineData(32, 1)]
    public void The_threshold_sets_how_many_requests_share_a_host_submission(int batch, int submissions)
    {
        using var folder = new TemporaryFolder();
        folder.Shell("truncate -s 1M disk");
        CountingEngine? engine = null;
        var options = new FakeOptions { Io = new() { Tuning = IoTuning.Parse($"batch={batch}") }, Interpose = real => engine = new CountingEngine(real) };
        using var machine = new FakeMachine(options, $"{folder["disk"]},engine=sync");

        Repeat(machine, machine.Queue, depth: 32, rounds: 1);

        Eventually(() => engine!.Batches == submissions);
    }

    [Theory]
    [InlineData("inline-io=on", false)]
    [InlineData("inline-io=off", true)]
    public void A_read_from_the_page_cache_goes_round_the_engine(string tuning, bool engineUsed)
    {
        using var folder = new TemporaryFolder();
        CountingEngine? engine = null;
        var options = new FakeOptions { Io = new() { Tuning = IoTuning.Parse(tuning) }, Interpose = real => engine = new CountingEngine(real) };
        string image = $"/dev/shm/{Path.GetFileName(folder.Path)}";
        File.WriteAllBytes(image, Request.Pattern(4096));
        using var machine = new FakeMachine(options, image);
        File.Delete(image);

        Assert.Equal(Request.Pattern(4096), machine.Queue.Succeed(Request.Read(0, 4096)));
        Assert.Equal(engineUsed, engine!.Operations > 0);
    }

    [Theory]
    [InlineData("waiter=thread", 2, true)]
    [InlineData("waiter=inline", 8, false)]
    [InlineData("waiter=auto", 8, true)]
    [InlineData("waiter=auto", 2, false)]
    public void A_second_thread_publishes_completions_where_cores_allow(string tuning, int cores, bool hasWaiter)
    {
        using var folder = new TemporaryFolder();
        folder.Shell("truncate -s 1M disk");
        using var machine = Boot(new IoOptions { HostCores = cores }, $"{tuning},host-spin=0", useFlagPage: true, $"{folder["disk"]},engine=sync");

        Eventually(() =>
        {
            machine.Queue.Succeed(Request.Flush);
            return machine.Array.Pollers.Waiters.Any(waiter => waiter.Harvests > 0) == hasWaiter;
        });

        Assert.Equal(hasWaiter ? 1 : 0, machine.Array.Pollers.Waiters.Count);
    }

    [Theory]
    [InlineData(1, "elastic=off", 1)]
    [InlineData(3, "elastic=off", 3)]
    [InlineData(3, "elastic=on", 1)]
    public void Disks_share_the_pollers(int threads, string tuning, int inUse)
    {
        using var machine = Boot(new IoOptions { Threads = threads }, tuning, useFlagPage: false, "null=1M", "null=1M", "null=1M");

        Assert.All(machine.Disks, disk => disk.Queues[0].Succeed(Request.Read(0, 512)));

        Assert.Equal((threads, inUse), (machine.Array.Pollers.Pollers.Count, machine.Array.Pollers.PollersInUse));
    }

    [Fact]
    public void A_second_poller_joins_under_load_and_leaves_after_it()
    {
        using var machine = Boot(new IoOptions { Threads = 2 }, "batch=1", useFlagPage: false, "null=8M", "null=8M");
        FakeQueue[] queues = [.. machine.Disks.Select(disk => disk.Queues[0])];
        var large = new PlacedRequest(machine, Request.Read(0, 8 << 20));

        Eventually(() =>
        {
            Array.ForEach(queues, queue => Fill(queue, large, depth: 64));
            Array.ForEach(queues, queue => queue.ReapAll());
            return machine.Array.Pollers.PollersInUse == 2;
        });
        Eventually(() =>
        {
            Thread.Sleep(20);
            Array.ForEach(queues, queue => queue.Succeed(Request.Flush));
            return machine.Array.Pollers.PollersInUse == 1;
        });
    }

    [Fact]
    public void The_spin_window_shrinks_while_requests_are_rare_and_returns_with_them()
    {
        var window = new SpinWindow(1000);

        window.Slept(50_000);
        window.Slept(50_000);
        Assert.Equal(250, window.Current);

        window.Slept(800);
        Assert.Equal(1000, window.Current);
    }

    [Fact]
    public void The_spin_window_also_shrinks_where_work_only_ever_comes_after_it_but_is_tried_again()
    {
        var window = new SpinWindow(1000);
        List<long> windows = [];

        for (int sleep = 0; sleep < 65; sleep++)
        {
            window.Slept(10);
            windows.Add(window.Current);
        }

        Assert.Equal((500, 0, 1000), (windows[1], windows[63], windows[64]));
    }

    [Fact]
    public void The_spin_window_stretches_to_cover_a_programs_pauses_and_goes_back_when_it_rests()
    {
        var window = new SpinWindow(1000, stretch: 4);
        List<long> windows = [];

        for (int pause = 0; pause < 3; pause++)
        {
            window.Slept(500);
            window.Hit();
            windows.Add(window.Current);
        }
        window.Slept(50_000);
        window.Hit();

        Assert.Equal([2000, 4000, 4000, 1000], [.. windows, window.Current]);
    }

    [Theory]
    [InlineData(900, true, 5, true)]
    [InlineData(900, true, 150, false)]
    [InlineData(900, false, 5, false)]
    [InlineData(200, true, 5, false)]
    public void Only_storage_that_keeps_a_poller_idle_for_long_is_waited_for_asleep(long idle, bool endedByStorage, long thenUntilRequest, bool asleep)
    {
        var wait = new StorageWait(fullWindow: 800);

        wait.Observe(idle, endedByStorage);
        wait.Observe(thenUntilRequest, endedByStorage: false);

        Assert.Equal(asleep, wait.IsSlow);
    }

    [Theory]
    [InlineData(false, false, 1599)]
    [InlineData(true, false, 99)]
    [InlineData(true, true, -1)]
    public void A_poller_that_shares_its_core_spins_briefly_and_not_for_storage(bool shared, bool awaitsStorage, long lastSpin)
    {
        var patience = new Patience(new SpinWindow(1600), hasWaiter: false, now: 0) { IsCoreShared = shared };
        patience.Worked(start: 0, end: 0, tookCompletions: false);

        long now = 0;
        while (patience.KeepsSpinning(now, maySpin: true, awaitsStorage))
        {
            now++;
        }

        Assert.Equal(lastSpin, now - 1);
    }

    [Fact]
    public void The_brief_spin_fades_while_it_misses_and_returns_with_a_hit()
    {
        var patience = new Patience(new SpinWindow(1600), hasWaiter: false, now: 0) { IsCoreShared = true };
        List<long> windows = [];

        for (int sleep = 0; sleep < 33; sleep++)
        {
            patience.Slept(duration: 5000);
            windows.Add(patience.Window);
        }
        patience.Worked(start: 0, end: 0, tookCompletions: false);
        patience.KeepsSpinning(now: 1, maySpin: true, awaitsStorage: false);
        patience.Worked(start: 2, end: 3, tookCompletions: false);

        Assert.Equal([50, 0, 100, 50, 100], [windows[0], windows[30], windows[31], windows[32], patience.Window]);
    }

    [Fact]
    public void A_poller_that_loses_its_core_retreats_for_longer_each_time()
    {
        const long Ms = Clock.Millisecond;
        var watch = new CoreWatch(alwaysShared: false);

        watch.Observe(now: 100 * Ms, wanted: 100 * Ms, had: 95 * Ms);
        Assert.False(watch.IsShared(100 * Ms));

        watch.Observe(now: 200 * Ms, wanted: 100 * Ms, had: 50 * Ms);
        Assert.Equal((true, false), (watch.IsShared(240 * Ms), watch.IsShared(260 * Ms)));

        watch.Observe(now: 300 * Ms, wanted: 40 * Ms, had: 20 * Ms);
        Assert.Equal((true, false), (watch.IsShared(490 * Ms), watch.IsShared(510 * Ms)));
    }

    [Theory]
    [InlineData("batch=0", "Use 1 to 1024")]
    [InlineData("peek=maybe", "peek=off|on")]
    [InlineData("host-spin=-1", "whole number")]
    [InlineData("spin", "The settings are")]
    public void A_bad_setting_is_refused_with_the_remedy(string text, string remedy) =>
        Assert.Contains(remedy, Assert.Throws<MiniVmmException>(() => IoTuning.Parse(text)).Message, StringComparison.Ordinal);

    private static FakeMachine Boot(IoOptions io, string tuning, bool useFlagPage, params string[] disks) => new(
        new FakeOptions { Io = io with { Tuning = IoTuning.Parse(tuning) }, Driver = new() { UseFlagPage = useFlagPage, Spin = tuning == NeverParks ? 60 * Clock.Second : 0 } },
        disks);

    private static void Repeat(FakeMachine machine, FakeQueue queue, int depth, int rounds)
    {
        var request = new PlacedRequest(machine, Request.Read(0, 512));
        for (int round = 0; round < rounds; round++)
        {
            Fill(queue, request, depth);
            queue.ReapAll();
        }
    }

    private static void Fill(FakeQueue queue, PlacedRequest request, int depth)
    {
        for (int count = 0; count < depth; count++)
        {
            queue.Add(request);
        }
        queue.Publish();
    }

    private static void Eventually(Func<bool> condition) => Assert.True(SpinWait.SpinUntil(condition, FakeQueue.Patience));
}
