using MiniVmm.Devices.Host;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>Refuses a test that cannot be run, before anything is made.</summary>
internal static class OptionChecks
{
    private const int MaxJobs = 64;
    private const int MaxTearBytes = 1 << 20;

    public static void Require(PowerCutOptions options)
    {
        string? fault = (options.FileSystems.Count > 0 ? FaultOfFreshDisk(options) : FaultOfGivenDisk(options)) ?? FaultOfRest(options);
        if (fault is not null)
        {
            throw new MiniVmmException(fault);
        }
    }

    private static string? FaultOfFreshDisk(PowerCutOptions options) => options switch
    {
        _ when options.Machine.Disks.FirstOrDefault(disk => !disk.Root && !disk.ReadOnly) is { } disk =>
            $"--fs makes the disk under test, so '{disk.Name}' would not be tested. Leave out one of them, or mark that disk readonly.",
        _ when options.FileSystems.Distinct().Count() < options.FileSystems.Count => "--fs names a file system twice. Give each once.",
        { LogWritesFile: not null } => "--log-writes needs an image to be replayed onto, and that of --fs is not kept. Give one with --disk.",
        _ => null,
    };

    private static string? FaultOfGivenDisk(PowerCutOptions options) => options.Machine.Disks.FirstOrDefault(disk => !disk.Root) switch
    {
        null => "There is no disk to cut the power of. Give --fs ext4, or a disk that is not the root, as in --disk data.img or --disk ram=64M.",
        var disk when disk.IsNull || disk.ReadOnly =>
            $"The disk under test, '{disk.Name}', keeps no writes. Give an image or ram=SIZE without readonly: the image never changes.",
        { Serial: not null } disk => $"The disk under test, '{disk.Name}', cannot have a serial number, which the recorder needs for itself. Leave it out.",
        var disk when options.TearBytes < disk.BlockSize =>
            $"--tear {options.TearBytes} is less than a block of '{disk.Name}'. Give at least {disk.BlockSize}.",
        _ when options.FileSystemBytes is not null => "--size is the size of the disk that --fs makes. Add --fs, or leave it out.",
        _ => null,
    };

    private static string? FaultOfRest(PowerCutOptions options) => options switch
    {
        { Machine.HasAgent: false } => "A guest with its own initrd or init= boots as it is, so it cannot run a workload or a check. Leave it out.",
        _ when string.IsNullOrWhiteSpace(options.Check) => "The check is empty. Give --check shell text that fails when data is lost.",
        { LogWritesFile: { } log } when options.Machine.Disks.Any(disk => IsAt(disk, log)) =>
            $"Writing the log '{log}' would overwrite an image. Name another file.",
        { States: < 1 } => $"--states {options.States} would try nothing. Give 1 or more.",
        { Findings: < 1 } => $"--findings {options.Findings} would look for nothing. Give 1 or more.",
        { Jobs: < 1 or > MaxJobs } => $"--jobs {options.Jobs} is out of range. Give 1 to {MaxJobs}.",
        { TearBytes: { } tear } when tear is < 512 or > MaxTearBytes || !int.IsPow2(tear) =>
            $"--tear {tear} cannot be used. Give a power of two from 512 to {MaxTearBytes}.",
        { FailEach: not (null or DiskFaultKind.WriteError or DiskFaultKind.FlushError) } =>
            "Only writes or flushes can be failed in turn. Give WriteError or FlushError.",
        { FailEach: not null } when options.Machine.Faults.Any(fault => fault.Kind != DiskFaultKind.Delay) =>
            "--fail-each fails one request in each run, and --fault would fail more. Leave out one of them.",
        _ when IsOutOfRange(options.Timeout) || IsOutOfRange(options.CheckTimeout) || IsOutOfRange(options.Time) =>
            $"A timeout is out of range. Give one above 0 and up to {Durations.Longest.Days} days.",
        _ => null,
    };

    private static bool IsOutOfRange(TimeSpan? time) => time <= TimeSpan.Zero || time > Durations.Longest;

    private static bool IsAt(DiskSpec disk, string path) => disk.Path is { } image && File.Exists(image) && RealPath.Of(image) == RealPath.Of(path);
}
