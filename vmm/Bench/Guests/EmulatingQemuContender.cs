using System.Diagnostics;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Guests;

/// <summary>
/// What one would use with no KVM: QEMU's microvm emulates the same kernel, with no hypervisor in between.
/// It is spared the disk's driver and the power-off, and its time ends when its shell has run the command.
/// </summary>
internal sealed record EmulatingQemuContender(string Name) : Contender(Name)
{
    private const string Done = "done";

    public override bool NeedsKvm => false;

    public override async Task<IReadOnlyList<Sample>> MeasureAsync(Testbed testbed, IReadOnlyList<Workload> workloads, CancellationToken cancellation)
    {
        BootFiles boot = await QemuGuest.StageAsync(testbed, withFio: false, cancellation);
        string[] command =
        [
            .. QemuGuest.Command(boot, $"rdinit=/bin/sh -- -c \"true; echo; echo {Done}; read never\"", emulates: true), "-serial", "stdio",
            "-blockdev", $"file,node-name=disk,filename={HostTool.QemuValue(TimedRunContender.Image(testbed))}", "-device", "virtio-blk-device,drive=disk",
        ];

        var clock = Stopwatch.StartNew();
        await using HostTool qemu = await HostTool.StartAsync(command);
        await qemu.WaitForLineAsync(Done, cancellation);
        return [Sample.Of(Name, TimedRunContender.Run, [(Metric.WallTime, clock.Elapsed.TotalMilliseconds)])];
    }
}
