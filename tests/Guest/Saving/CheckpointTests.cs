using System.Globalization;
using MiniVmm.GuestTests.Harness;

namespace MiniVmm.GuestTests.Saving;

public sealed class CheckpointTests : IDisposable
{
    private const string Disks = "for disk in a b c d; do dd if=/dev/vd$disk bs=512 count=1 iflag=direct 2>/dev/null | head -n 1; done";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task Guests_go_on_from_a_checkpoint_and_do_not_see_each_others_writes()
    {
        DiskSpec Image(string name) => DiskSpec.File(_scratch.Write(name, [.. "image\n"u8, .. new byte[(1 << 20) - 6]]));
        await using VirtualMachine first = await VirtualMachine.StartAsync(new()
        {
            Disks = [Image("plain"), Image("base") with { Snapshot = true }, DiskSpec.Ram(1 << 20), Image("fixed") with { ReadOnly = true }],
            Ports = [new PortSpec(80)],
            Rng = true,
        });
        await Shell(first, $"""
            {Write("set up")}
            (while :; do dd if=/dev/vdb of=/dev/null bs=4k iflag=direct; done) >/dev/null 2>&1 &
            echo $! > /tmp/reader; httpd -h /tmp
            """);

        using Checkpoint checkpoint = await first.TakeCheckpointAsync();
        await Shell(first, Write("first"));
        long before = DateTimeOffset.UtcNow.ToUnixTimeSeconds();
        VirtualMachine[] started = await Task.WhenAll(checkpoint.StartAsync(), checkpoint.StartAsync());
        await using VirtualMachine writer = started[0], reader = started[1];

        const string Fresh = "kill $(cat /tmp/reader); head -c 16 /dev/urandom | md5sum";
        Assert.NotEqual(await Shell(writer, Fresh), await Shell(reader, Fresh));
        await Shell(writer, Write("writer"));
        Assert.Equal("first\nfirst\nfirst\nimage\n", await Shell(first, Disks));
        Assert.Equal("writer\nwriter\nwriter\nimage\n", await Shell(writer, Disks));
        Assert.Equal("set up\nset up\nset up\nimage\n", await Shell(reader, Disks));
        Assert.InRange(long.Parse(await Shell(reader, "date +%s"), CultureInfo.InvariantCulture), before - 1, DateTimeOffset.UtcNow.ToUnixTimeSeconds());
        Assert.Equal("8\n", await Shell(reader, @"head -c 8 /dev/hwrng | wc -c; dmesg -r | grep '^<[0-3]>\|Call Trace\|unstable' || true; modprobe loop"));
        Assert.All((await reader.ReadCountersAsync()).Disks, disk => Assert.Equal(IoMode.Exitless, disk.Mode));

        using var web = new HttpClient(new SocketsHttpHandler { UseProxy = false });
        Assert.Equal("set up\n", await web.GetStringAsync(new Uri($"http://{reader.HostEndPointOf(80)}/word")));
        Assert.Equal("writer\n", await web.GetStringAsync(new Uri($"http://{writer.HostEndPointOf(80)}/word")));
        Assert.StartsWith("image\n", _scratch.Read("base"));

        using var cancellation = new CancellationTokenSource();
        await Shell(reader, "mkfifo /tmp/running");
        Task running = reader.RunAsync(new GuestCommand("sh", "-c", ": > /tmp/running; sleep 1000"), cancellation.Token);
        await Shell(reader, "cat /tmp/running");
        Assert.Contains("Wait for it", (await Assert.ThrowsAsync<MiniVmmException>(() => reader.TakeCheckpointAsync())).Message);
        await cancellation.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => running);
    }

    [Fact]
    public async Task A_guest_with_a_share_goes_on_using_it()
    {
        await using VirtualMachine vm = await VirtualMachine.StartAsync(new() { Shares = [new ShareSpec(_scratch.Path) { GuestPath = "/share" }] });

        using Checkpoint checkpoint = await vm.TakeCheckpointAsync();

        await Shell(vm, "echo alive > /share/word");
        Assert.Equal("alive\n", _scratch.Read("word"));
    }

    private static string Write(string word) =>
        $"echo {word} > /tmp/word; for disk in a b c; do dd if=/tmp/word of=/dev/vd$disk bs=512 conv=sync oflag=direct 2>/dev/null; done";

    private static async Task<string> Shell(VirtualMachine vm, string script)
    {
        CommandResult result = await vm.RunAsync("sh", "-ec", script).WaitAsync(ThisHost.DefaultTimeout);
        Assert.True(result.ExitStatus == 0, result.Error);
        return result.Output;
    }
}
