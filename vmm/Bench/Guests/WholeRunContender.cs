using MiniVmm.Devices;

namespace MiniVmm.Bench.Guests;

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
