using System.Text.Json.Serialization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Faults;
using MiniVmm.Devices.Recording;
using MiniVmm.Machines;

namespace MiniVmm.Monitors;

/// <summary>A change to the disks of a machine that runs. Plain data, so that it can travel into the lab as JSON.</summary>
[JsonDerivedType(typeof(ArmFaults), nameof(ArmFaults))]
[JsonDerivedType(typeof(StartRecord), nameof(StartRecord))]
[JsonDerivedType(typeof(CheckRecord), nameof(CheckRecord))]
[JsonDerivedType(typeof(StartReplay), nameof(StartReplay))]
[JsonDerivedType(typeof(LoadState), nameof(LoadState))]
internal abstract record DiskOrder
{
    /// <summary>Where the record is, for an order that opens it.</summary>
    public string? Folder { get; init; }

    /// <summary>Ends when the order has been carried out.</summary>
    public Task SendAsync(IMonitor monitor, CancellationToken cancellation) =>
        Task.Run(() => monitor is LabMonitor lab ? lab.OrderAsync(this, cancellation) : CarryOutHere((Machine)monitor), cancellation);

    public void CarryOut(Machine machine)
    {
        try
        {
            lock (machine.Devices)
            {
                Apply([.. machine.Devices.Select(device => device.Model).OfType<BlockDevice>()]);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new MiniVmmException($"The record cannot be used: {error.Message} Set TMPDIR to a folder of yours that has room.", error);
        }
    }

    protected static FaultLayer FaultsOf(BlockDevice disk) => disk.Layer<FaultLayer>() ?? disk.AddLayer(new FaultLayer(disk.Shape));

    protected abstract void Apply(BlockDevice[] disks);

    private Task CarryOutHere(Machine machine)
    {
        CarryOut(machine);
        return Task.CompletedTask;
    }
}

internal sealed record StartRecord(int Disk) : DiskOrder
{
    protected override void Apply(BlockDevice[] disks)
    {
        // Faults lie behind the recorder, which must see what the guest sees.
        FaultsOf(disks[Disk]);
        disks[Disk].AddLayer(new Recorder(disks[Disk].Shape, Folder!));
    }
}

/// <summary>Fails if the record has been given up.</summary>
internal sealed record CheckRecord(int Disk, bool Ends) : DiskOrder
{
    protected override void Apply(BlockDevice[] disks)
    {
        Recorder recorder = disks[Disk].Layer<Recorder>()!;
        (Ends ? recorder.Finish : (Action)recorder.Check)();
    }
}

internal sealed record StartReplay(int Disk) : DiskOrder
{
    protected override void Apply(BlockDevice[] disks) => disks[Disk].AddLayer(new Replayer(disks[Disk].Shape, Folder!));
}

/// <summary>With no state, it only fails if the host could not serve the last one.</summary>
internal sealed record LoadState(int Disk, CutState? State) : DiskOrder
{
    protected override void Apply(BlockDevice[] disks) => disks[Disk].Layer<Replayer>()!.Load(State);
}
