using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm;

/// <summary>A user's program. Only the DLL beside this file is run, and it was compiled against release 0.1.0.</summary>
public static class ReleasedProgram
{
    public static async Task<string[]> RunAsync(string folder)
    {
        using MemoryStream console = new(), input = new("fed"u8.ToArray());
        var options = new VmOptions
        {
            Cpus = 1,
            MemoryBytes = 256 << 20,
            Io = IoMode.HostPoll,
            IoThreads = 1,
            CommandLine = "promise=kept",
            ConsoleLog = console,
            Logger = NullLogger.Instance,
            Disks = [DiskSpec.Ram(1 << 20) with { Serial = "first", QueueCount = 1, QueueSize = 64 }, DiskSpec.Parse("null=2M,readonly")],
        };
        var seen = new List<string>();
        try
        {
            await VirtualMachine.StartAsync(options with { Cpus = 0 });
        }
        catch (MiniVmmException)
        {
            seen.Add("refused");
        }

        await using VirtualMachine vm = await VirtualMachine.StartAsync(options);
        await File.WriteAllTextAsync($"{folder}/in", "copied");
        await vm.CopyInAsync($"{folder}/in", "/tmp/in");
        CommandResult result = await vm.RunAsync(new GuestCommand("sh", "-c", """
            echo $(cat) $(cat in) $WORD $(cat /sys/block/vda/serial) $(cat /sys/block/vdb/ro) $(grep -o promise=kept /proc/cmdline) | tee out
            dd if=/dev/zero of=/dev/vda bs=4k count=3 oflag=direct 2>/dev/null
            echo complaint >&2; exit 3
            """)
        {
            Input = input,
            WorkingDirectory = "/tmp",
            Environment = new Dictionary<string, string> { ["WORD"] = "set" },
        });
        await vm.CopyOutAsync("/tmp/out", $"{folder}/out");
        DiskCounters disk = (await vm.ReadCountersAsync()).Disks[0];
        seen.Add($"{result.ExitStatus} {result.Output.Trim()} {result.Error.Trim()}");
        seen.Add($"copied out {File.ReadAllText($"{folder}/out") == result.Output}");
        seen.Add($"{disk.Mode} {disk.BytesWritten}");
        seen.Add($"{(await vm.RunAsync("/tmp/in")).ExitStatus} {(await vm.RunAsync("absent")).ExitStatus}");
        try
        {
            await vm.RunAsync("sh", "-c", "echo c >/proc/sysrq-trigger");
        }
        catch (GuestEndedException)
        {
            seen.Add("ended");
        }

        return [.. seen];
    }
}
