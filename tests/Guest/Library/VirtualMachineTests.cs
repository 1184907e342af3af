using System.Runtime.CompilerServices;
using System.Text;
using MiniVmm.GuestTests.Harness;
using MiniVmm.GuestTests.Machines;
using MiniVmm.Launching;

namespace MiniVmm.GuestTests.Library;

/// <summary>The library as a test suite uses it: in the test process, on this host's KVM or in labs of its own.</summary>
public sealed class VirtualMachineTests(VirtualMachineTests.SharedVm shared) : IClassFixture<VirtualMachineTests.SharedVm>
{
    private readonly VirtualMachine _vm = shared.Vm;

    /// <summary>Stands in for the copy that the NuGet package brings.</summary>
    [ModuleInitializer]
    internal static void UseTheBuiltExecutable() => NativeExecutable.Location = Repository.Executable;

    [Fact]
    public async Task Commands_run_side_by_side()
    {
        await _vm.RunAsync("mkfifo", "/tmp/between");

        CommandResult[] results = await Task.WhenAll(_vm.RunAsync("cat", "/tmp/between"), _vm.RunAsync("sh", "-c", "echo over > /tmp/between; echo done >&2; exit 3"));

        Assert.Equal([new() { Output = "over\n" }, new() { ExitStatus = 3, Error = "done\n" }], results);
    }

    [Fact]
    public async Task A_command_takes_streams_variables_and_a_folder()
    {
        using MemoryStream input = new("fed"u8.ToArray()), output = new();
        var command = new GuestCommand("sh", "-c", "echo $(cat) $WORD $PWD")
        {
            Input = input,
            Output = output,
            Environment = new Dictionary<string, string> { ["WORD"] = "set" },
            WorkingDirectory = "/tmp",
        };

        Assert.Equal(new CommandResult(), await _vm.RunAsync(command));
        Assert.Equal("fed set /tmp\n", Encoding.UTF8.GetString(output.ToArray()));
    }

    [Fact]
    public async Task Cancelling_kills_the_command_and_spares_the_guest()
    {
        await _vm.RunAsync("mkfifo", "/tmp/started", "/tmp/held");
        using var cancellation = new CancellationTokenSource();
        Task<CommandResult> untilKilled = _vm.RunAsync("cat", "/tmp/held");
        Task sleeper = _vm.RunAsync(new GuestCommand("sh", "-c", "exec > /tmp/held; : > /tmp/started; sleep 1000"), cancellation.Token);
        await _vm.RunAsync("cat", "/tmp/started");

        await cancellation.CancelAsync();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => sleeper);
        Assert.Equal(0, (await untilKilled.WaitAsync(ThisHost.DefaultTimeout)).ExitStatus);
    }

    [Fact]
    public async Task Files_go_in_and_come_out()
    {
        using var scratch = new Scratch();

        await _vm.CopyInAsync(scratch.Write("there", "and back"), "/tmp/travelled");
        await _vm.CopyOutAsync("/tmp/travelled", scratch["again"]);

        Assert.Equal("and back", scratch.Read("again"));
    }

    [Fact]
    public async Task Counters_count()
    {
        VmCounters before = await _vm.ReadCountersAsync();
        await _vm.RunAsync("dd", "if=/dev/vda", "of=/dev/null", "bs=4k", "count=50", "iflag=direct");
        VmCounters after = await _vm.ReadCountersAsync();

        Assert.Equal(50 * 4096, after.Disks[0].BytesRead - before.Disks[0].BytesRead);
        Assert.Equal(IoMode.Exitless, after.Disks[0].Mode);
        Assert.True(after.Exits > before.Exits);
    }

    [Fact]
    public async Task A_second_guest_ends_early_and_frees_its_image_while_the_first_goes_on()
    {
        using var scratch = new Scratch();
        var options = new VmOptions { Disks = [DiskSpec.File(scratch.Write("disk.img", new byte[1 << 20]))] };
        VirtualMachine second = await VirtualMachine.StartAsync(options);
        await using (second)
        {
            await Assert.ThrowsAsync<MiniVmmException>(() => VirtualMachine.StartAsync(options));
            Assert.Contains("powered off", (await Assert.ThrowsAsync<GuestEndedException>(() => second.RunAsync("poweroff", "-f"))).Message);
            await Assert.ThrowsAsync<GuestEndedException>(() => second.CopyOutAsync("/etc", scratch["etc"]));
        }

        await Assert.ThrowsAsync<ObjectDisposedException>(() => second.RunAsync("true"));
        ThisHost.Shell("flock --nonblock disk.img true", scratch).Expect();
        Assert.Equal("alive\n", (await _vm.RunAsync("echo", "alive")).Output);
    }

    [Fact]
    public async Task A_guest_with_its_own_initrd_is_awaited_and_takes_no_commands()
    {
        using var console = new MemoryStream();
        await using VirtualMachine tiny = await VirtualMachine.StartAsync(new() { Kernel = TinyGuest.Kernel, Initrd = TinyGuest.Kernel, CommandLine = "hello", ConsoleLog = console });

        await tiny.WaitForEndAsync();

        Assert.EndsWith(" hello", Encoding.UTF8.GetString(console.ToArray()));
        await Assert.ThrowsAsync<InvalidOperationException>(() => tiny.RunAsync("true"));
    }

    public sealed class SharedVm : IAsyncLifetime
    {
        public VirtualMachine Vm { get; private set; } = null!;

        public async Task InitializeAsync() => Vm = await VirtualMachine.StartAsync(new VmOptions { Disks = [DiskSpec.Ram(16 << 20)] });

        public async Task DisposeAsync() => await Vm.DisposeAsync();
    }
}
