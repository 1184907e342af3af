using System.Diagnostics;
using MiniVmm.Cli.Bench.Results;
using MiniVmm.Devices;

namespace MiniVmm.Cli.Bench.Guests;

/// <summary>Looks at a <c>minivmm run</c> process from outside. The run lasts through all rounds, and reads its disk at the start of each.</summary>
internal abstract record WholeRunContender(string Name, string Disk, IoMode Mode, int ReadsPerRound) : Contender(Name)
{
    private const string Done = "done";

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        HostTool vmm = await testbed.KeepAsync(this, () => HostTool.StartAsync(
        [
            HostTool.MiniVmm, "run", "--memory", $"{GuestSetup.MemoryMiB}", "--disk", Disk, "--io", Mode.Name(),
            .. testbed.Plan.Kernel is { } kernel ? ["--kernel", kernel] : (string[])[],
            "--", "sh", "-ec", $"while read -r _; do dd if=/dev/vda of=/dev/null bs=4k count={ReadsPerRound} iflag=direct; echo {Done}; done",
        ]));
        await vmm.Process.StandardInput.WriteLineAsync();
        await vmm.WaitForLineAsync(Done, cancellation);
        return [Sample.Of(Name, $"after {ReadsPerRound:N0} reads a round", await LookAsync(vmm, testbed.Plan.Duration, cancellation))];
    }

    protected abstract Task<(Metric, double)[]> LookAsync(HostTool vmm, TimeSpan duration, CancellationToken cancellation);
}

internal sealed record MemoryContender(string Name, string Disk) : WholeRunContender(Name, Disk, IoMode.Exitless, ReadsPerRound: 30_000)
{
    protected override Task<(Metric, double)[]> LookAsync(HostTool vmm, TimeSpan duration, CancellationToken cancellation) =>
        Task.FromResult(ResidentMemory.Of(vmm.Process));
}

internal sealed record IdleContender(string Name, IoMode Mode) : WholeRunContender(Name, "null=1G", Mode, ReadsPerRound: 100)
{
    protected override async Task<(Metric, double)[]> LookAsync(HostTool vmm, TimeSpan duration, CancellationToken cancellation)
    {
        // Linux reports CPU time in steps of 10 ms, so a small share needs a longer look.
        (TimeSpan before, Stopwatch clock) = (vmm.CpuTime(), Stopwatch.StartNew());
        await Task.Delay(2 * duration, cancellation);
        return [(Metric.IdleCpu, 100 * (vmm.CpuTime() - before) / clock.Elapsed)];
    }
}
