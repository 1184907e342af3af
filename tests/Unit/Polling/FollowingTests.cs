using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;

namespace MiniVmm.UnitTests.Polling;

/// <summary>A poller in a crowd joins its guest on one CPU. Each test has a thread of its own to move about.</summary>
public sealed class FollowingTests
{
    private const long Sample = 100 * Clock.Millisecond;

    [Theory]
    [InlineData(IoMode.Exitless, "9/467", true)]
    [InlineData(IoMode.Exitless, "2/467", false)]
    [InlineData(IoMode.Interrupt, "9/467", false)]
    public Task Only_a_crowd_sends_a_poller_after_its_guest_and_it_comes_home_again(IoMode mode, string runnable, bool follows) =>
        OnOwnThread(() =>
        {
            using var folder = new TemporaryFolder();
            int[] home = CpuSet.Allowed();
            int guestCpu = 0;
            var options = new IoOptions
            {
                Mode = mode,
                HostCores = 2,
                LoadFile = folder.Write("loadavg", $"0.52 0.58 0.59 {runnable} 12345\n"),
                FindGuestCpu = () => guestCpu,
            };
            using var contention = new Contention(options, pollers: 1);

            foreach (int cpu in home)
            {
                guestCpu = cpu;
                contention.Review(now: Sample, wanted: Sample, had: Sample / 2, answerers: 0);
                Assert.Equal(follows ? [cpu] : home, CpuSet.Allowed());
                Assert.Equal(follows, contention.BlocksGuest);
            }

            contention.Review(now: 2 * Sample, wanted: Sample, had: Sample, answerers: 0);
            Assert.Equal(home, CpuSet.Allowed());
            Assert.False(contention.BlocksGuest);
        });

    [Fact]
    public Task A_watched_thread_is_found_on_each_cpu_that_it_moves_to() => OnOwnThread(() =>
    {
        using var watched = new WatchedThread();
        foreach (int cpu in CpuSet.Allowed())
        {
            CpuSet.PinThisThread(cpu);
            Assert.Equal(cpu, watched.LastCpu());
        }
    });

    private static Task OnOwnThread(Action test) =>
        Task.Factory.StartNew(test, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
