using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Lessons;

/// <summary>The lessons whose counts depend on a poller that has a core.</summary>
[Collection(Alone.Name)]
public sealed class PollingLessonTests(ITestOutputHelper log) : LessonRunner(log)
{
    [Fact]
    public void A_polling_host_removes_the_kick_and_leaves_the_interrupt()
    {
        ILookup<string, double> counts = Run("3-kick");

        Assert.InRange(PerRequest(counts, "kicks"), 0, 0.5);
        Assert.InRange(PerRequest(counts, "interrupts"), 0.9, 1.01);
        Assert.InRange(PerRequest(counts, "the guest acknowledged an interrupt"), 0.75, 1.25);
    }

    [Fact]
    public void A_polling_guest_removes_the_rest()
    {
        ILookup<string, double> counts = Run("4-interrupt");

        Assert.All(["kicks", "interrupts", "VM exits"], row => Assert.InRange(PerRequest(counts, row), 0, 0.5));
    }

    [Fact]
    public void Each_burst_wakes_a_parked_poller()
    {
        ILookup<string, double> counts = Run("5-sleep");

        Assert.InRange(counts["requests"].Single(), 20_000, 20_100);
        Assert.InRange(counts["kicks"].Single(), 10, 10_000);
    }
}
