using System.Net;
using System.Net.Sockets;
using MiniVmm;

/// <summary>A user's program. Only the DLL beside this file is run, and it was compiled against release 59af26d.</summary>
public static class ReleasedProgram
{
    public static async Task<string[]> RunAsync(string folder) =>
    [
        DescribeMatrix(),
        .. await UseSharesAndFaultsAsync(folder),
        .. await UsePortsAndCheckpointsAsync(),
        await CutThePowerAsync(folder),
    ];

    private static string DescribeMatrix()
    {
        var matrix = new KernelMatrix("6.1", "6.12");
        VmOptions options = matrix.OptionsFor("6.1", new VmOptions { FailOnWarning = true, AllowedWarnings = ["known"] });
        return $"{string.Join(' ', matrix.Names)} {options.Kernel} {options.FailOnWarning} {matrix.PathFor("6.1", "s.json")}";
    }

    private static async Task<string[]> UseSharesAndFaultsAsync(string folder)
    {
        const string Read = "dd if=/dev/vda of=/dev/null bs=4k count=1 iflag=direct";
        const string Write = "echo flushed | dd of=/dev/vda conv=sync,fsync";
        string shared = Directory.CreateDirectory($"{folder}/shared").FullName;
        await File.WriteAllBytesAsync($"{folder}/data.img", new byte[1 << 20]);
        await using VirtualMachine vm = await VirtualMachine.StartAsync(new VmOptions
        {
            Boot = BootMode.Auto,
            Nested = true,
            Rng = true,
            Shares = [new ShareSpec(shared) { GuestPath = "/work" }, ShareSpec.Parse($"{shared}:/fixed,readonly")],
            Disks = [DiskSpec.File($"{folder}/data.img")],
            Faults = [new DiskFault("vda", DiskFaultKind.ReadError) { Sectors = (0, 0), Count = 1 }],
        });
        async Task<int> Status(string script) => (await vm.RunAsync("sh", "-ec", script)).ExitStatus;

        await Status("head -c 8 /dev/hwrng | wc -c >/work/count");
        string shares = $"shared {File.ReadAllText($"{shared}/count").Trim()} {await Status("touch /fixed/new")}";
        VmCounters counters = await vm.ReadCountersAsync();

        string reads = $"reads {await Status(Read)} {await Status(Read)}";
        await vm.SetFaultsAsync([DiskFault.Parse("vda:write-error")]);
        int failedWrite = await Status(Write);
        await vm.SetFaultsAsync([]);
        string writes = $"writes {failedWrite} {await Status(Write)}";
        await vm.CutPowerAsync();

        return
        [
            shares,
            $"counted {counters.Shares.Count} {counters.Shares[0].Requests > 0} {counters.Network is null} {counters.ExitReasons is null}",
            reads,
            $"{writes} {File.ReadLines($"{folder}/data.img").First()}",
        ];
    }

    private static async Task<string[]> UsePortsAndCheckpointsAsync()
    {
        await using VirtualMachine first = await VirtualMachine.StartAsync(new VmOptions
        {
            User = "nobody",
            Network = NetworkAccess.None,
            Ports = [new PortSpec(7000) { HostAddress = IPAddress.Loopback }],
        });
        CommandResult written = await first.RunAsync("sh", "-c", "id -un >/tmp/user");
        using Checkpoint checkpoint = await first.TakeCheckpointAsync();
        await using VirtualMachine second = await checkpoint.StartAsync();

        Task<CommandResult> server = second.RunAsync("nc", "-l", "-p", "7000", "-e", "cat", "/tmp/user");
        IPEndPoint address = await second.WaitForPortAsync(7000);
        using var client = new TcpClient();
        await client.ConnectAsync(address);
        using var answer = new StreamReader(client.GetStream());
        string? user = await answer.ReadLineAsync();
        CommandResult served = await server;

        NetworkCounters network = (await second.ReadCountersAsync()).Network!;
        return [$"answered {written.Error}{served.Error}{user} {address.Equals(second.HostEndPointOf(7000))} {network.Requests > 0}"];
    }

    private static async Task<string> CutThePowerAsync(string folder)
    {
        PowerCutReport report = await PowerCutTest.RunAsync(new PowerCutOptions
        {
            Machine = new VmOptions { Disks = [DiskSpec.Ram(1 << 20)] },
            Setup = "printf old >/dev/vda",
            Workload = new GuestCommand("sh", "-ec", "printf new | dd of=/dev/vda conv=sync oflag=direct; echo saved"),
            Check = "head -c 3 /dev/vda; ! grep -q saved $MINIVMM_PRINTED || [ $(head -c 3 /dev/vda) = new ]",
            States = 20,
            Seed = 1,
            Findings = 1,
            Timeout = TimeSpan.FromMinutes(5),
            OutputFolder = $"{folder}/results",
        });

        PowerCutFinding finding = report.Findings.Single();
        return $"found {finding.CheckStatus} {finding.CheckOutput} {finding.Printed.Trim()} {File.Exists(finding.ImagePath)}";
    }
}
