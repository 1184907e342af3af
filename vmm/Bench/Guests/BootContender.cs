using System.Diagnostics;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Guests;

/// <summary>Times a VMM from its own start to the first line that the guest's init prints.</summary>
internal sealed record BootContender(string Name, bool IsQemu) : Contender(Name)
{
    public const string Boot = "boot";

    private const string Greeting = "init runs";
    private const string KernelOptions = $"rdinit=/bin/sh -- -c \"echo; echo {Greeting}; read never\"";

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BootFiles boot = await QemuGuest.StageAsync(testbed, withFio: false, cancellation);
        string[] command = IsQemu
            ? [.. QemuGuest.Command(boot, KernelOptions), "-serial", "stdio"]
            : [HostTool.MiniVmm, "run", "--memory", $"{GuestSetup.MemoryMiB}", "--kernel", boot.Kernel, "--initrd", boot.Initrds[0], "--cmdline", KernelOptions];

        var clock = Stopwatch.StartNew();
        await using HostTool vmm = await HostTool.StartAsync(command);
        await vmm.WaitForLineAsync(Greeting, cancellation);
        return [Sample.Of(Name, Boot, [(Metric.TimeToInit, clock.Elapsed.TotalMilliseconds), .. ResidentMemory.Of(vmm.Process)])];
    }
}
