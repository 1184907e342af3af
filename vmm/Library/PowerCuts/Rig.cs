using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.Sharing;
using MiniVmm.Text;

namespace MiniVmm.PowerCuts;

/// <summary>What the guests of one test share: checked options, images that nobody may change meanwhile, and a folder for the record.</summary>
internal sealed class Rig : IDisposable
{
    private readonly DiskImage[] _images;
    private readonly VmOptions _machine;
    private LabUse? _venue;

    public Rig(PowerCutOptions options)
    {
        Options = options;
        DiskIndex = options.Machine.Disks.ToList().FindIndex(disk => !disk.Root);
        Check(options, DiskIndex < 0 ? null : options.Machine.Disks[DiskIndex]);
        _machine = options.Machine with { Disks = [.. options.Machine.Disks.Select(disk => disk with { Snapshot = disk is { Path: not null, ReadOnly: false } })], Faults = [] };
        Faults = FaultOrders.Of(options.Machine.Faults, _machine.Disks);
        Workload = options.Request ?? new CallerContext(_machine.Root, _machine.User)
            .Complete(WorkingFolder.Settle(_machine, options.Workload.ToRequest()), CallerContext.OwnVariables);
        FileSizeSignal.Ignore();
        _images = DisksPlan.OpenImages(_machine.Disks, NullLogger.Instance, takeLocks: true);
        DiskSize = Array.Find(_images, image => ReferenceEquals(image.Spec, Disk))?.Size ?? Disk.Size - (Disk.Size % Disk.BlockSize);
        try
        {
            Folder = PrivateFolder.Make("record");
        }
        catch
        {
            Array.ForEach(_images, image => image.Dispose());
            throw;
        }
    }

    public PowerCutOptions Options { get; }

    /// <summary>With every image a snapshot, and no fault.</summary>
    public VmOptions Machine => _machine;

    public int DiskIndex { get; }

    public DiskSpec Disk => _machine.Disks[DiskIndex];

    public string DiskName => DiskNames.Of(DiskIndex);

    public long DiskSize { get; }

    public ArmFaults Faults { get; }

    public CommandRequest Workload { get; }

    public string Folder { get; }

    /// <summary>Mounting takes root, whoever runs the workload.</summary>
    public CommandRequest Shell(string text) => Workload with { Arguments = CommandRequest.Of("sh", "-c", text).Arguments, User = null };

    public async Task<VirtualMachine> StartGuestAsync(DiskOrder order, CancellationToken cancellation)
    {
        // Once is enough to say that there is no KVM.
        VirtualMachine guest = await VirtualMachine.StartAsync(_machine with { Lab = _venue ?? _machine.Lab }, cancellation);
        try
        {
            _venue = guest.Options.Lab;
            await (Options.Prepare?.Invoke(guest, cancellation) ?? Task.CompletedTask);
            await guest.Monitor.OrderAsync(order with { Folder = Folder }, cancellation);
            return guest;
        }
        catch
        {
            await guest.CutPowerAsync();
            throw;
        }
    }

    public void Dispose()
    {
        Array.ForEach(_images, image => image.Dispose());
        Directory.Delete(Folder, recursive: true);
    }

    private static void Check(PowerCutOptions options, DiskSpec? disk)
    {
        static bool IsOutOfRange(TimeSpan? time) => time <= TimeSpan.Zero || time > Durations.Longest;
        string? fault = options switch
        {
            _ when disk is null => "There is no disk to cut the power of. Give one that is not the root, as in --disk data.img or --disk ram=64M.",
            _ when disk.IsNull || disk.ReadOnly => $"The disk under test, '{disk.Name}', keeps no writes. Give an image or ram=SIZE without readonly: the image never changes.",
            _ when disk.Serial is not null => $"The disk under test, '{disk.Name}', cannot have a serial number, which the recorder needs for itself. Leave it out.",
            { Machine.HasAgent: false } => "A guest with its own initrd or init= boots as it is, so it cannot run a workload or a check. Leave it out.",
            _ when string.IsNullOrWhiteSpace(options.Check) => "The check is empty. Give --check shell text that fails when data is lost.",
            { LogWritesFile: { } log } when options.Machine.Disks.Any(each => each.Path is { } image && File.Exists(image) && RealPath.Of(image) == RealPath.Of(log)) =>
                $"Writing the log '{log}' would overwrite an image. Name another file.",
            { States: < 1 } => $"--states {options.States} would try nothing. Give 1 or more.",
            { Findings: < 1 } => $"--findings {options.Findings} would look for nothing. Give 1 or more.",
            _ when IsOutOfRange(options.Timeout) || IsOutOfRange(options.CheckTimeout) => $"A timeout is out of range. Give one above 0 and up to {Durations.Longest.Days} days.",
            _ => null,
        };
        if (fault is not null)
        {
            throw new MiniVmmException(fault);
        }
    }
}
