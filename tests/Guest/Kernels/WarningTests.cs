using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Kernels;

/// <summary>Real reports of a real kernel. One guest serves most of them.</summary>
public sealed class WarningTests(WarningTests.WatchedVm shared) : IClassFixture<WarningTests.WatchedVm>
{
    [Fact]
    public void A_warning_gives_122_and_is_shown_whole_and_the_results_still_come_out()
    {
        // With the shared guest's memory, it starts from that guest's saved state. Asking for the lab keeps its notice out.
        Outcome outcome = ThisHost.Shell($"""
            minivmm run --lab {(KvmHost.IsLab ? "always" : "never")} --memory 256M --fail-on-warning --allow-warning 'known_warning\+' \
                --copy-in trouble.ko --copy-out /result --stats stats.json -- \
                sh -c 'insmod trouble.ko; echo known >/proc/trouble; echo warning >/proc/trouble; echo done | tee /result'
            """, shared.Scratch).Expect(122);

        Assert.Equal("done\n", outcome.Output);
        Assert.Matches(@"(?s)^minivmm: The kernel reported trouble:\n  \| -+\[ cut here \]-+\n  \| the first warning\n.*Call Trace:.*end trace 0+ \]---\n$", outcome.Error);
        Assert.DoesNotContain("known_warning", outcome.Error);
        Assert.Equal("done\n", shared.Scratch.Read("result"));
        Assert.Equal(122, (int)shared.Scratch.Json("stats.json")["exit_status"]!);
    }

    [Theory]
    [InlineData("echo warning >/proc/trouble", 0, @"^-+\[ cut here.*the first warning\nWARNING: .*first_warning.*Call Trace:.*end trace 0+ \]---$")]
    [InlineData("echo known >/proc/trouble; echo warning >/proc/trouble; exit 3", 3, "^[^\n]*\nthe first warning\n")]
    [InlineData("echo warning >/proc/trouble; dmesg -c >/dev/null; kill -9 -1; true", 0, "the first warning")]
    [InlineData("echo slab >/proc/trouble", 0, "^(?=.*BUG trouble ).*Redzone overwritten")]
    [InlineData("echo buried >/proc/trouble", 0, @"the first warning.*end trace 0+ \]---$")]
    [InlineData("t=/proc/sys/kernel/hung_task_timeout_secs; echo 1 >$t; echo hang >/proc/trouble; echo 0 >$t", 0, "^INFO: task .* blocked for more than .*schedule_timeout")]
    public Task Trouble_is_thrown_once_with_the_commands_own_result(string script, int status, string report) => AssertReportedAsync(shared.Vm, script, status, report);

    // In a guest of their own: after an oops Linux prints everything on its slow console, and looks for no more hung tasks.
    [Fact]
    public async Task So_is_an_oops()
    {
        await using VirtualMachine vm = await shared.StartAnotherAsync();

        await AssertReportedAsync(vm, "echo oops >/proc/trouble", 137, @"^BUG: kernel NULL pointer dereference.*\nOops: .*Call Trace:.*end trace 0+ \]---$");
        await AssertReportedAsync(vm, "echo list >/proc/trouble", 139, @"^list_del corruption.*cut here.*kernel BUG at .*invalid opcode.*end trace 0+ \]---$");
    }

    [Theory]
    [InlineData(TroubleModule.Fakes)]
    [InlineData("echo on >/proc/sys/kernel/printk_devkmsg; exec 3>/dev/kmsg; line=$(printf %900s); for i in $(seq 3000); do echo \"<7>BUG: $line\" >&3; done")]
    [InlineData("printf 'BUG: a name' >/proc/self/comm; echo 1 >/proc/sys/vm/drop_caches; dmesg | grep -q '] BUG: a name'")]
    [InlineData("echo chatter >/proc/trouble; echo l >/proc/sysrq-trigger")]
    [InlineData("echo known >/proc/trouble")]
    public async Task Words_noise_and_excused_reports_pass(string script) => Assert.Equal(0, (await ShellAsync($"set -e\n{script}")).ExitStatus);

    [Fact]
    public async Task A_flood_that_overwrites_a_warning_does_not_hide_it()
    {
        var thrown = await Assert.ThrowsAsync<KernelWarningException>(() => ShellAsync("echo overwritten >/proc/trouble"));

        Assert.Collection(thrown.Reports, report => Assert.StartsWith("The log overflowed", report), report => Assert.Contains("rose by 1 more", report));
    }

    private static async Task AssertReportedAsync(VirtualMachine vm, string script, int status, string report)
    {
        var thrown = await Assert.ThrowsAsync<KernelWarningException>(() => ShellAsync(vm, script));

        Assert.Matches($"(?s){report}", thrown.Reports[0]);
        Assert.Equal(status, thrown.Result.ExitStatus);
        Assert.Equal(0, (await ShellAsync(vm, "true")).ExitStatus);
    }

    private static Task<CommandResult> ShellAsync(VirtualMachine vm, string script) => vm.RunAsync("sh", "-c", script).WaitAsync(ThisHost.DefaultTimeout);

    private Task<CommandResult> ShellAsync(string script) => ShellAsync(shared.Vm, script);

    public sealed class WatchedVm : IAsyncLifetime
    {
        public VirtualMachine Vm { get; private set; } = null!;

        internal Scratch Scratch { get; } = new();

        public async Task InitializeAsync()
        {
            TroubleModule.Build(Scratch);
            Vm = await StartAnotherAsync();
        }

        public async Task<VirtualMachine> StartAnotherAsync()
        {
            // Its log holds 2 MiB.
            VirtualMachine vm = await VirtualMachine.StartAsync(new VmOptions { MemoryBytes = 256 << 20, FailOnWarning = true, AllowedWarnings = [@"^WARNING: .* known_warning\+"] });
            await vm.CopyInAsync(Scratch["trouble.ko"], "/trouble.ko");
            Assert.Equal(new CommandResult(), await vm.RunAsync("insmod", "/trouble.ko"));
            return vm;
        }

        public async Task DisposeAsync()
        {
            await Vm.DisposeAsync();
            Scratch.Dispose();
        }
    }
}
