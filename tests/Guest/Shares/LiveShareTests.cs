using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Shares;

/// <summary>One guest with a folder shared twice, writable and not, while the test changes it from the host.</summary>
public sealed class LiveShareTests(LiveShareTests.SharingVm shared) : IClassFixture<LiveShareTests.SharingVm>
{
    private readonly Scratch _host = shared.Scratch;

    [Fact]
    public async Task The_guest_opens_what_the_host_has_just_written_or_replaced()
    {
        await ShellAsync("! test -e fresh");
        foreach (string text in new[] { "first", "longer than before", "short", "equal" })
        {
            _host.Write("fresh", text);
            Assert.Equal(text, await ShellAsync("cat fresh"));
        }

        File.Move(_host.Write("replacement", "renamed over it"), _host["fresh"], overwrite: true);
        Assert.Equal("renamed over it", await ShellAsync("cat fresh; echo ' and more' >> fresh"));
        Assert.Equal("renamed over it and more\n", _host.Read("fresh"));
    }

    [Fact]
    public async Task Readonly_holds_when_the_guest_remounts_it()
    {
        _host.Write("precious", "kept");
        string refusals = await ShellAsync("""
            mount -o remount,rw /readonly; grep -c '/readonly virtiofs rw' /proc/mounts; cd /readonly
            { echo lost > precious || rm precious || chmod 0 precious || mv precious gone || mkdir new || true; } 2>&1 | grep -c Read-only
            """);

        Assert.Equal(("1\n5\n", "kept"), (refusals, _host.Read("precious")));
    }

    [Fact]
    public async Task Holes_programs_and_times_are_as_on_the_host()
    {
        string report = await ShellAsync("""
            truncate -s 5G sparse; echo end >> sparse; tail -c 4 sparse
            cp /bin/busybox echo; ./echo runs
            touch stamped; touch /tmp/later; test ! stamped -nt /tmp/later
            """);

        Assert.Equal("end\nruns\n", report);
        ThisHost.Shell("test $(stat -c %s sparse) = 5368709124; test $(du -k sparse | cut -f 1) -lt 1024; cmp echo /bin/busybox", _host).Expect();
        Assert.True((await shared.Vm.ReadCountersAsync()).Shares is [{ Requests: > 0 }, _]);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task A_folder_of_100000_entries_is_listed_and_emptied()
    {
        ThisHost.Shell("mkdir many; cd many; seq 100000 | xargs touch", _host).Expect();
        Assert.Equal("100000\n", await ShellAsync("ls -1 many | uniq | wc -l; rm -r many"));
        Assert.False(Directory.Exists(_host["many"]));
    }

    private async Task<string> ShellAsync(string script)
    {
        using var patience = new CancellationTokenSource(ThisHost.DefaultTimeout);
        CommandResult result = await shared.Vm.RunAsync(new GuestCommand("sh", "-ec", script) { WorkingDirectory = "/work" }, patience.Token);
        Assert.True(result.ExitStatus == 0, $"{result}");
        return result.Output;
    }

    public sealed class SharingVm : IAsyncLifetime
    {
        public VirtualMachine Vm { get; private set; } = null!;

        internal Scratch Scratch { get; private set; } = null!;

        public async Task InitializeAsync()
        {
            Scratch = new Scratch();
            var folder = new ShareSpec(Scratch.Path);
            Vm = await VirtualMachine.StartAsync(new VmOptions { Shares = [folder with { GuestPath = "/work" }, folder with { GuestPath = "/readonly", ReadOnly = true }] });
        }

        public async Task DisposeAsync()
        {
            await Vm.DisposeAsync();
            Scratch.Dispose();
        }
    }
}
