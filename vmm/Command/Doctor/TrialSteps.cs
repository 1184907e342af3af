using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Doctor;

/// <summary>What <c>doctor --try</c> has guests do. Each step returns what it saw, or throws with what was wrong.</summary>
/// <param name="folder">An empty folder for the steps' files.</param>
internal sealed class TrialSteps(string folder)
{
    private const int Reads = 8192;
    private const int GuestPort = 7;

    public IEnumerable<(string Name, Func<CancellationToken, Task<string>> Run)> All =>
    [
        ("cold boot", BootColdAsync),
        ("warm start", StartWarmAsync),
        ("exitless disk", ReadDiskAsync),
        ("share", UseShareAsync),
        ("port", ReachPortAsync),
        ("checkpoint", RestoreCheckpointAsync),
        ("breakpoint", StopAtBreakpointAsync),
    ];

    private static void Require(bool condition, string fault)
    {
        if (!condition)
        {
            throw new MiniVmmException(fault);
        }
    }

    private static async Task<string> ShellAsync(VirtualMachine guest, string script, CancellationToken cancellation)
    {
        CommandResult result = await guest.RunAsync(new GuestCommand("sh", "-ec", script), cancellation);
        Require(result.ExitStatus == 0, $"'{script}' ended with status {result.ExitStatus}. {result.Error}".TrimEnd());
        return result.Output.Trim();
    }

    private static async Task<bool> IsWarmAsync(VirtualMachine guest, CancellationToken cancellation) =>
        (await guest.Monitor.ReadStatsAsync(cancellation)).Startup.Warm;

    /// <summary>A clock that stands still never ends the sleep, and one that jumps shows in the uptime.</summary>
    private static async Task CheckTimersAsync(VirtualMachine guest, CancellationToken cancellation)
    {
        const string Uptime = "cut -d ' ' -f 1 /proc/uptime";
        long start = Clock.Now;
        string[] times = (await ShellAsync(guest, $"{Uptime}; sleep 1; {Uptime}", cancellation)).Split('\n');
        double onHost = (double)(Clock.Now - start) / Clock.Second;
        double inGuest = double.Parse(times[1], CultureInfo.InvariantCulture) - double.Parse(times[0], CultureInfo.InvariantCulture);
        Require(inGuest >= 0.98 && inGuest <= onHost * 1.05, $"A sleep of 1 s took {inGuest:0.00} s in the guest, and {onHost:0.00} s on the host.");
    }

    private static async Task<string> BootColdAsync(CancellationToken cancellation)
    {
        await using VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Boot = BootMode.Cold }, cancellation);
        return $"Linux {await ShellAsync(guest, "uname -r", cancellation)}";
    }

    private static async Task<string> StartWarmAsync(CancellationToken cancellation)
    {
        // This one saves the state, if there is none yet.
        var options = new VmOptions { Boot = BootMode.Auto };
        await (await VirtualMachine.StartAsync(options, cancellation)).DisposeAsync();

        await using VirtualMachine guest = await VirtualMachine.StartAsync(options, cancellation);
        Require(await IsWarmAsync(guest, cancellation), "The second guest booted again. Check that the kit's folder can be written, and has 1 GiB free.");
        await CheckTimersAsync(guest, cancellation);
        string clock = await ShellAsync(guest, "cat /sys/devices/system/clocksource/*/current_clocksource", cancellation);
        return $"its timers work, on {clock}";
    }

    private static async Task<string> ReachPortAsync(CancellationToken cancellation)
    {
        await using VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Ports = [PortSpec.Parse($"0:{GuestPort}")] }, cancellation);
        Task server = ShellAsync(guest, $"nc -l -p {GuestPort} -e echo hello", cancellation);
        IPEndPoint place = await guest.WaitForPortAsync(GuestPort, udp: false, cancellation);

        using var client = new TcpClient();
        await client.ConnectAsync(place, cancellation);
        using var answer = new StreamReader(client.GetStream());
        Require(await answer.ReadLineAsync(cancellation) == "hello", "The guest's server gave no answer.");
        await server;
        return "a server in the guest answered";
    }

    private static async Task<string> RestoreCheckpointAsync(CancellationToken cancellation)
    {
        await using VirtualMachine first = await VirtualMachine.StartAsync(new VmOptions(), cancellation);
        await ShellAsync(first, "echo kept >/tmp/mark", cancellation);
        using Checkpoint checkpoint = await first.TakeCheckpointAsync(cancellation);
        await first.DisposeAsync();

        await using VirtualMachine second = await checkpoint.StartAsync(cancellation);
        Require(await ShellAsync(second, "cat /tmp/mark", cancellation) == "kept", "A file in the guest's RAM has changed.");
        await CheckTimersAsync(second, cancellation);
        return "a second guest went on from it";
    }

    private async Task<string> ReadDiskAsync(CancellationToken cancellation)
    {
        const int Block = 4096;
        const string Mark = "the last block";
        string image = Path.Join(folder, "disk.img");
        byte[] contents = new byte[Reads * Block];
        Encoding.ASCII.GetBytes(Mark).CopyTo(contents, contents.Length - Block);
        await File.WriteAllBytesAsync(image, contents, cancellation);

        await using VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Disks = [DiskSpec.File(image)] }, cancellation);
        string last = await ShellAsync(guest, $"dd if=/dev/vda bs=1M | tail -c {Block} | head -c {Mark.Length}", cancellation);
        Require(last == Mark, "The guest read other data than the image holds.");

        VmCounters before = await guest.ReadCountersAsync(cancellation);
        await ShellAsync(guest, $"dd if=/dev/vda of=/dev/null bs={Block} iflag=direct", cancellation);
        VmCounters after = await guest.ReadCountersAsync(cancellation);
        Require(after.Disks[0].Mode == IoMode.Exitless, "The guest does not use the polling driver.");

        double kicks = (double)(after.Disks[0].Kicks - before.Disks[0].Kicks) / Reads;
        double? exits = (double?)(after.Exits - before.Exits) / Reads;
        string cost = exits is null ? $"{kicks:0.000} kicks a read" : $"{exits:0.000} exits a read";
        return kicks < 0.5 ? cost : $"{cost}, since this host has no core to spare for polling now";
    }

    private async Task<string> UseShareAsync(CancellationToken cancellation)
    {
        await File.WriteAllTextAsync(Path.Join(folder, "in"), "there and back", cancellation);
        await using VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Shares = [ShareSpec.Parse($"{folder}:/share")] }, cancellation);
        await ShellAsync(guest, "cp /share/in /share/out", cancellation);
        Require(await File.ReadAllTextAsync(Path.Join(folder, "out"), cancellation) == "there and back", "The guest's copy of a file differs.");
        return "the guest read one file and wrote another";
    }

    private async Task<string> StopAtBreakpointAsync(CancellationToken cancellation)
    {
        const string Function = "__x64_sys_sync";
        string socket = Path.Join(folder, "gdb");
        await using VirtualMachine guest = await VirtualMachine.StartAsync(new VmOptions { Gdb = socket }, cancellation);
        string symbol = await ShellAsync(guest, $"grep -m 1 ' {Function}$' /proc/kallsyms", cancellation);
        ulong address = Convert.ToUInt64(symbol.Split(' ')[0], fromBase: 16);

        using GdbClient gdb = await GdbClient.ConnectAsync(socket, cancellation);
        await gdb.SetBreakpointAsync(address, cancellation);
        Task syncing = ShellAsync(guest, "sync", cancellation);
        ulong stop = await gdb.ContinueAsync(cancellation);
        await gdb.DetachAsync(cancellation);
        await syncing;
        Require(stop == address, $"The guest stopped at {stop:x}, and not at {address:x}.");
        return $"the guest stopped in {Function}, and went on";
    }
}
