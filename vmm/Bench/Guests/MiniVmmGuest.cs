using MiniVmm.Kvm;
using MiniVmm.Launching;
using MiniVmm.Machines;
using MiniVmm.Monitors;
using MiniVmm.Placement;

namespace MiniVmm.Bench.Guests;

/// <summary>A guest that is launched as <c>minivmm run</c> launches it, in this process.</summary>
internal sealed class MiniVmmGuest : BenchGuest
{
    private readonly RunningGuest _guest;

    private MiniVmmGuest(RunningGuest guest)
        : base(guest.Agent) => _guest = guest;

    public IMonitor Monitor => _guest.Monitor;

    /// <summary>Adds what every measured guest has in common to <paramref name="options"/>.</summary>
    public static async Task<MiniVmmGuest> BootAsync(TestbedPlan plan, VmOptions options, CoreSplit? cores, CancellationToken cancellation)
    {
        var launch = new Launch(options with
        {
            Kernel = plan.Kernel,
            CommandLine = GuestSetup.KernelOptions,
            MemoryBytes = GuestSetup.MemoryMiB << 20,
            Lab = LabUse.Never,
            Logger = Progress.Log,
            Placement = cores is not null
                ? new PlacementOptions { VcpuAffinity = cores.Load, IoAffinity = cores.Io }
                : new PlacementOptions { Automatic = false },
        });
        await launch.GatherBootFilesAsync(cancellation, plan.FioArchive!);

        var booting = new MiniVmmGuest(await launch.StartAsync(cancellation));
        booting._guest.ReadConsole(_ => ValueTask.CompletedTask);
        await booting.WaitForBootAsync(cancellation, () => booting._guest.SetUpAsync(copies: [], cancellation));
        return booting;
    }

    public override ValueTask DisposeAsync() => _guest.DisposeAsync();

    public override async Task<Reading> ReadAsync(CancellationToken cancellation)
    {
        MachineStats stats = await Monitor.ReadStatsAsync(cancellation);
        ExitCounts exits = stats.Exits ?? throw new MiniVmmException("This host's KVM does not offer its exit counts. Measure on Linux 5.14 or newer.");
        return new Reading(exits.Total, Environment.CpuUsage.TotalTime, stats, stats.Disks.Sum(disk => disk.Kicks), stats.Disks.Sum(disk => disk.Interrupts));
    }

    protected override Task WatchAsync(Task work, CancellationToken cancellation) => _guest.WatchAsync(work, cancellation);
}
