using System.Runtime.CompilerServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Virtio;
using MiniVmm.UnitTests.Driver;
using MiniVmm.UnitTests.Storage;

namespace MiniVmm.UnitTests.Virtio;

/// <summary>No wake-up is lost: in every interleaving of the model, and in the real code under stress.</summary>
public sealed class SleepProtocolTests
{
    private const int SpinMicroseconds = 20;

    [Fact]
    public void The_model_loses_no_wake_up()
    {
        string report = Verify("0");
        Assert.Contains("errors: 0", report, StringComparison.Ordinal);
        Assert.DoesNotMatch("too small|not completed", report);
    }

    [Theory]
    [InlineData("guest_publish")]
    [InlineData("host_park")]
    [InlineData("host_publish")]
    [InlineData("guest_sleep")]
    public void Without_any_one_fence_the_model_loses_one(string fence) =>
        Assert.Contains("pan:1: invalid end state", Verify(fence), StringComparison.Ordinal);

    [Theory]
    [InlineData("ram=1M", true, 0, "waiter=inline")]
    [InlineData("ram=1M", false, 0, "waiter=inline")]
    [InlineData("ram=1M", false, RingFeatures.EventIndex, "waiter=inline")]
    [InlineData("engine=io_uring,direct", true, 0, "waiter=thread")]
    [InlineData("engine=aio,direct", true, 0, "waiter=inline")]
    [InlineData("engine=sync", false, 0, "waiter=thread")]
    public void Bursts_with_gaps_round_the_parking_threshold_all_complete(string backing, bool useFlagPage, ulong declined, string waiter)
    {
        using var image = new ScratchImage();
        var options = new FakeOptions
        {
            Io = new() { Tuning = IoTuning.Parse($"host-spin={SpinMicroseconds},yield=off,{waiter}") },
            Driver = new() { UseFlagPage = useFlagPage, Declined = declined, Spin = 2 * Clock.Microsecond },
        };
        using var machine = new FakeMachine(options, image.Spec(backing));
        FakeQueue queue = machine.Queue;
        var read = new PlacedRequest(machine, Request.Read(0, 512));
        var random = new Random(3);
        long requests = 0;

        // A quiet machine gets through many more bursts than the least, which a busy one must do too.
        long until = Clock.Now + Clock.Second;
        for (int burst = 0; burst < 300 || Clock.Now < until; burst++)
        {
            for (int count = random.Next(1, 4); count > 0; count--, requests++)
            {
                queue.Add(read);
                queue.Publish();
            }
            queue.ReapAll();
            for (long end = Clock.Now + random.NextInt64(2 * SpinMicroseconds * Clock.Microsecond); Clock.Now < end;)
            {
            }
        }

        // Both sides must really have slept.
        Assert.Equal(requests, machine.Array.ReadStats()[0].Reads);
        Assert.InRange(queue.Kicks, 1, requests);
        Assert.InRange(queue.Sleeps, 1, long.MaxValue);
    }

    private static string Verify(string without, [CallerFilePath] string thisFile = "")
    {
        using var folder = new TemporaryFolder();
        string model = Path.GetFullPath($"{thisFile}/../../../Model/sleep.pml");
        return folder.Shell($"cp '{model}' .; spin -DWITHOUT={without} -a sleep.pml; gcc -DSAFETY -o pan pan.c; ./pan -w18");
    }
}
