using System.Text.Json.Serialization;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Faults;
using MiniVmm.Devices.Recording;
using MiniVmm.Devices.Storage;

namespace MiniVmm.Monitors;

/// <summary>A change to the disks of a machine that runs. Plain data, so that it can travel into the lab as JSON.</summary>
[JsonDerivedType(typeof(ArmFaults), nameof(ArmFaults))]
[JsonDerivedType(typeof(ReportImage), nameof(ReportImage))]
[JsonDerivedType(typeof(StartRecord), nameof(StartRecord))]
[JsonDerivedType(typeof(CheckRecord), nameof(CheckRecord))]
[JsonDerivedType(typeof(StartReplay), nameof(StartReplay))]
[JsonDerivedType(typeof(LoadState), nameof(LoadState))]
[JsonDerivedType(typeof(CutPower), nameof(CutPower))]
internal abstract record DiskOrder
{
    /// <summary>Where the record is, for an order that opens it.</summary>
    public string? Folder { get; init; }

    public abstract void Apply(BlockDevice[] disks);

    protected static FaultLayer FaultsOf(BlockDevice disk) => disk.Layer<FaultLayer>() ?? disk.AddLayer(new FaultLayer(disk.Shape));
}

/// <summary>Replaces the faults of every disk. A disk that has never had one is left as it is.</summary>
internal sealed record ArmFaults(FaultRule[][] ByDisk) : DiskOrder
{
    public override void Apply(BlockDevice[] disks)
    {
        foreach ((BlockDevice disk, FaultRule[] rules) in disks.Zip(ByDisk))
        {
            FaultLayer? faults = rules.Length == 0 ? disk.Layer<FaultLayer>() : FaultsOf(disk);
            faults?.Arm(rules);
        }
    }
}

/// <summary>Tells the disk at a path what has become of its image, where the machine cannot see that for itself.</summary>
internal sealed record ReportImage(string Path, ImageCondition Condition) : DiskOrder
{
    public override void Apply(BlockDevice[] disks) => disks.Single(disk => disk.Spec.Path == Path).Report(Condition);
}

/// <summary>The volatile disks stop answering for good, and lose a seeded choice of their unflushed writes. Dispose of the machine next.</summary>
internal sealed record CutPower(int Seed) : DiskOrder
{
    public override void Apply(BlockDevice[] disks)
    {
        VolatileCache[] caches = [.. disks.Select(disk => disk.Layer<VolatileCache>()).OfType<VolatileCache>()];
        foreach (VolatileCache cache in caches)
        {
            cache.SwitchOff();
        }
        foreach ((int index, VolatileCache cache) in caches.Index())
        {
            cache.Lose(Seed ^ (index << 24));
        }
    }
}

internal sealed record StartRecord(int Disk) : DiskOrder
{
    public override void Apply(BlockDevice[] disks)
    {
        // Faults lie behind the recorder, which must see what the guest sees.
        FaultsOf(disks[Disk]);
        disks[Disk].AddLayer(new Recorder(disks[Disk].Shape, Folder!));
    }
}

/// <summary>Fails if the record has been given up.</summary>
internal sealed record CheckRecord(int Disk, bool Ends) : DiskOrder
{
    public override void Apply(BlockDevice[] disks)
    {
        Recorder recorder = disks[Disk].Layer<Recorder>()!;
        if (Ends)
        {
            recorder.Finish();
        }
        else
        {
            recorder.Check();
        }
    }
}

internal sealed record StartReplay(int Disk) : DiskOrder
{
    public override void Apply(BlockDevice[] disks) => disks[Disk].AddLayer(new Replayer(disks[Disk].Shape, Folder!));
}

/// <summary>With no state, it only fails if the host could not serve the last one.</summary>
internal sealed record LoadState(int Disk, CutState? State) : DiskOrder
{
    public override void Apply(BlockDevice[] disks) => disks[Disk].Layer<Replayer>()!.Load(State);
}
