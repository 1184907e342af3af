using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

public class EndingTests
{
    [Theory]
    [InlineData("power-off", 0, "")]
    [InlineData("reboot", 0, "")]
    [InlineData("halt", 0, "")]
    [InlineData("panic", 123, "panic")]
    [InlineData("triple-fault", 123, "(?s)triple.*(RBX=00000000deadbeef|AMD)")]
    [InlineData("run-outside-ram", 123, "RIP=00000000f0000000")]
    public void Each_ending_gives_its_status_while_another_vcpu_sleeps(string action, int status, string message) =>
        Assert.Matches(message, TinyGuest.Run(action, "--cpus", "2").Expect(status).Error);

    [Theory]
    [InlineData("idle")]
    [InlineData("spin")]
    public void A_guest_that_is_only_idle_or_busy_is_not_taken_for_halted(string action) => TinyGuest.Run(action, "--timeout", "3").Expect(124);

    [Fact]
    [Trait("Duration", "Long")]
    public void A_halt_of_linux_ends_the_run() =>
        Assert.Contains("System halted", StockGuest.Run("halt -f", "--cpus", "2").Expect().Output, StringComparison.Ordinal);

    [Fact]
    public void A_panic_of_linux_is_told_from_a_reboot_and_shows_its_last_lines()
    {
        Assert.Contains("Restarting system", StockGuest.SharedBoot.Expect().Output, StringComparison.Ordinal);
        Assert.Contains("Kernel panic", StockGuest.Run("echo c >/proc/sysrq-trigger").Expect(123).Output, StringComparison.Ordinal);
    }
}
