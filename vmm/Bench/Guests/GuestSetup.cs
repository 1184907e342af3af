using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;

namespace MiniVmm.Bench.Guests;

/// <summary>What lies behind a disk.</summary>
internal enum Medium
{
    Null,
    Ram,

    /// <summary>A file in the host's page cache.</summary>
    File,

    /// <summary>A file in the caller's temporary folder. Where the benchmark enters the lab, it gets there as a disk of <c>run</c> does.</summary>
    StoredFile,
}

internal enum Pinning
{
    /// <summary>As the peers are pinned: see <see cref="CoreSplit"/>.</summary>
    Split,
    OneCore,
    None,
}

/// <summary>A guest to boot. Contenders that name the same setup share one boot.</summary>
internal abstract record GuestSetup
{
    public const int MemoryMiB = 512;
    public const int DiskMiB = 64;

    /// <summary>With fio at the same addresses every time, the lab translates its code once and not in each round.</summary>
    public const string KernelOptions = "norandmaps";

    public IReadOnlyList<Medium> Disks { get; init; } = [Medium.File];

    public int Cpus { get; init; } = 1;

    public int Queues { get; init; } = 1;

    public abstract Task<BenchGuest> BootAsync(Testbed testbed, CancellationToken cancellation);

    /// <summary>A copy for one disk of one guest, since guests that wait for their turn keep their images locked.</summary>
    public static string NewImage(Testbed testbed) => Testbed.Filled(testbed.InMemory(Path.GetRandomFileName()), DiskMiB);
}

internal sealed record MiniVmmSetup(IoMode Mode = IoMode.Exitless, string Tuning = "", Pinning Pinning = Pinning.Split) : GuestSetup
{
    public VirtioTransport Transport { get; init; }

    public override async Task<BenchGuest> BootAsync(Testbed testbed, CancellationToken cancellation)
    {
        DiskSpec Spec(Medium medium) => medium switch
        {
            Medium.Null => DiskSpec.Null(DiskMiB * Sizes.MiB),
            Medium.Ram => DiskSpec.Ram(DiskMiB * Sizes.MiB),
            Medium.StoredFile => testbed.Plan.Disk!,
            _ => DiskSpec.File(NewImage(testbed)),
        };

        CoreSplit? cores = Pinning switch
        {
            Pinning.Split => CoreSplit.For(Cpus),
            Pinning.OneCore => CoreSplit.OneForAll(),
            _ => null,
        };
        return await MiniVmmGuest.BootAsync(testbed.Plan, new VmOptions
        {
            Cpus = Cpus,
            Io = Mode,
            Transport = Transport,
            Tuning = IoTuning.Parse(Tuning),
            Disks = [.. Disks.Select(medium => Spec(medium) with { QueueCount = Queues })],
        }, cores, cancellation);
    }
}

/// <param name="IoThreads">A polling iothread for each disk, which is QEMU's data plane.</param>
/// <param name="PollQueue">The stock driver gets a second queue, on which the guest polls for completions.</param>
/// <param name="Pinned">As MiniVmm is. That can hurt QEMU, whose iothread then spins on the core of its io_uring workers.</param>
internal sealed record QemuSetup(bool IoThreads = true, bool PollQueue = false, bool Pinned = true) : GuestSetup
{
    public override async Task<BenchGuest> BootAsync(Testbed testbed, CancellationToken cancellation) =>
        await QemuGuest.BootAsync(this, testbed, cancellation);
}
