using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Machines;

public sealed class HostCpuTests
{
    [Fact]
    public void The_guest_has_the_hosts_model_name_and_no_nesting_if_that_is_hidden()
    {
        string guest = StockGuest.SharedBoot.Expect().Output;

        Assert.Contains(KvmHost.Shell(StockGuest.ShowCpuModel).Expect().Output.Trim(), guest, StringComparison.Ordinal);
        Assert.Contains("nesting 0", guest, StringComparison.Ordinal);
    }

    /// <summary>No emulator has AVIC, so the module's parameter is covered with one that says so.</summary>
    [Fact]
    public void Under_avic_a_guest_runs_and_its_injected_interrupts_are_not_known()
    {
        using var scratch = new Scratch();

        Outcome outcome = KvmHost.Shell($"""
            unshare $(test $(id -u) = 0 || echo --map-root-user) --mount sh -ec '
                mount -t tmpfs none /sys/module; mkdir -p /sys/module/kvm_amd/parameters; echo Y >/sys/module/kvm_amd/parameters/avic
                exec "$@"' sh minivmm run --kernel '{TinyGuest.Kernel}' --initrd '{TinyGuest.Kernel}' --cmdline command-line --stats - --stats stats.json
            """, scratch).Expect();

        Assert.Matches("injected interrupts +not known", outcome.Error);
        Assert.Contains("\"interrupts_posted\": true", scratch.Read("stats.json"), StringComparison.Ordinal);
    }
}
