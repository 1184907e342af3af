using System.Text.RegularExpressions;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Stay;

public sealed class LibraryTests : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly CancellationTokenSource _patience = new(ThisHost.DefaultTimeout);

    public void Dispose()
    {
        _patience.Dispose();
        _scratch.Dispose();
    }

    [Fact]
    public async Task A_process_is_waited_for_signalled_and_seen_from_the_command_line()
    {
        CancellationToken token = _patience.Token;
        string name = $"library-{Environment.ProcessId}";
        await using VirtualMachine vm = await VirtualMachine.StartAsync(new() { Name = name, Ports = [new PortSpec(80)] }, token);
        await using GuestProcess server = vm.StartProcess(new GuestCommand(
            "sh", "-c", "trap 'echo bye; exit 3' USR1; httpd -h /tmp; printf 'up ' >&2; echo as $$ >&2; while :; do sleep 1; done"));

        Match up = await server.WaitForMatchAsync(new Regex(@"^up as (\d+)$"), token);
        Task<Uri> page = vm.WaitForHttpAsync(80, "/page", token);
        Task<CommandResult> written = vm.WaitForCommandAsync(new GuestCommand("cat", "/tmp/page") { User = "nobody" }, token);
        Assert.Contains($"{up.Groups[1]} sh -c trap", await vm.DescribeAsync(token));
        Assert.False(page.IsCompleted || written.IsCompleted || server.HasExited);

        ThisHost.Minivmm("exec", name, "--", "sh", "-c", "hostname > /tmp/next; mv /tmp/next /tmp/page").Expect();
        Assert.Equal($"http://{vm.HostEndPointOf(80)}/page", $"{await page}");
        Assert.Equal($"{name}\n", (await written).Output);

        server.Signal(10);
        Assert.Equal(3, (await server.WaitForExitAsync(token)).ExitStatus);
        Assert.Equal("bye", await server.WaitForLineAsync("by", token));
        Assert.Matches("(?s)status 3.*'never'.*bye", (await Assert.ThrowsAsync<MiniVmmException>(() => server.WaitForLineAsync("never", token))).Message);
    }

    [Fact]
    [Trait("Duration", "Long")]
    public async Task A_saved_checkpoint_holds_a_detached_server_and_a_share()
    {
        CancellationToken token = _patience.Token;
        _scratch.Write("share/file", "before");
        await using (VirtualMachine first = await VirtualMachine.StartAsync(new() { Shares = [new ShareSpec(_scratch["share"]) { GuestPath = "/share" }] }, token))
        {
            Assert.Equal(0, (await first.RunAsync(new GuestCommand("sleep", "1000") { Detach = true }, token)).ExitStatus);
            Assert.Equal("before", (await first.RunAsync("sh", "-c", "chown 7:8 /share/file; cat /share/file")).Output);
            await first.SaveCheckpointAsync(_scratch["ready"], token);
        }

        _scratch.Write("share/file", "and after\n");
        await using VirtualMachine next = await VirtualMachine.StartAsync(new() { From = _scratch["ready"] }, token);

        Assert.Equal("and after\n7:8\n", (await next.RunAsync("sh", "-ec", "pidof sleep >&2; cat /share/file; stat -c %u:%g /share/file")).Output);
    }

    [Theory]
    [InlineData(StayScripts.Wedge, "no longer answers")]
    [InlineData("echo c > /proc/sysrq-trigger", "panicked")]
    [Trait("Duration", "Long")]
    public async Task Disposal_throws_if_the_guest_took_cached_writes_with_it(string mishap, string reason)
    {
        VirtualMachine vm = await VirtualMachine.StartAsync(new() { Disks = [DiskSpec.File(_scratch.Write("data.img", new byte[1 << 20]))] });
        await vm.RunAsync(new GuestCommand("sh", "-c", $"exec 3> /dev/vda; echo cached >&3; sleep 2; {mishap}; sleep 1000") { Detach = true });
        while (await vm.Guest.RespondsAsync(TimeSpan.FromSeconds(5)))
        {
            await Task.Delay(100, _patience.Token);
        }

        var loss = await Assert.ThrowsAsync<MiniVmmException>(() => vm.DisposeAsync().AsTask());

        Assert.Matches($"data.img' may be lost.*{reason}", loss.Message);
    }
}
