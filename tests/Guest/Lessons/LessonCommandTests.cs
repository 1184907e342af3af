using MiniVmm.GuestTests.Harness;
using Xunit.Abstractions;

namespace MiniVmm.GuestTests.Lessons;

/// <summary>The lessons whose counts hold beside any other work.</summary>
public sealed class LessonCommandTests(ITestOutputHelper log) : LessonRunner(log)
{
    [Fact]
    public void Each_port_read_is_an_exit() => Assert.InRange(Run("1-exit")["the guest used another I/O port"].Single(), 32_768, 33_000);

    [Fact]
    public void An_ordinary_request_costs_a_kick_an_interrupt_and_several_exits()
    {
        ILookup<string, double> counts = Run("2-request");

        Assert.InRange(PerRequest(counts, "kicks"), 0.5, 1.01);
        Assert.InRange(PerRequest(counts, "interrupts"), 0.9, 1.01);
        Assert.InRange(PerRequest(counts, "VM exits"), 3, 20);
        Assert.All(["kicked a device", "asked why a device interrupted", "acknowledged an interrupt"], words => Assert.InRange(PerRequest(counts, $"the guest {words}"), 0.5, 1.1));
        Assert.All(
            ["kick", "wake", "seen", "done", "published", "interrupt", "park"],
            stage => Assert.Contains($"\"name\":\"{stage}\"", ReadFile("request.json")));
    }

    [Fact]
    public void On_one_cpu_the_defaults_go_back_to_kicks() =>
        Assert.Collection(Run("6-losing")["kicks"], chosen => Assert.InRange(chosen, 250, 600), forced => Assert.InRange(forced, 0, 50));

    [Fact]
    public void A_device_of_ones_own_loses_its_exits_once_it_is_polled()
    {
        string printed = ThisHost.Shell(CommandOf("7-device")).Expect().Output;

        Assert.Contains("trapped: 10000 right answers, 40000 exits for the device", printed);
        Assert.Contains("polled: 10000 right answers, 0 exits for the device", printed);
    }
}
