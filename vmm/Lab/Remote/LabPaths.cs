using System.Collections.Concurrent;
using MiniVmm.Machines;
using MiniVmm.Plans;

namespace MiniVmm.Lab.Remote;

/// <summary>Spells a plan's files as the lab sees them, and turns them back in whatever the lab says about them.</summary>
internal sealed class LabPaths
{
    private readonly ConcurrentDictionary<string, string> _asGiven = [];

    public MachinePlan IntoLab(MachinePlan plan) => plan with
    {
        KernelPath = IntoLab(plan.KernelPath),
        InitrdPaths = [.. plan.InitrdPaths.Select(IntoLab)],
        Disks = [.. plan.Disks.Zip(LabDisks.InLab(plan.Disks), Remember)],

        // A lock taken in the lab would stay there, so the caller holds them.
        TakeLocks = false,
    };

    /// <summary>For a lab that has mounted the host's tree, and not made it its root.</summary>
    public string IntoTree(string folder)
    {
        string inTree = LabHost.PathInTree(folder);
        _asGiven[inTree] = folder;
        return inTree;
    }

    public MachineStats OutOfLab(MachineStats stats) => stats with { Devices = [.. stats.Devices.Select(device => device.WithHostPaths(OutOfLab))] };

    public string OutOfLab(string text) => _asGiven
        .ToArray()
        .OrderByDescending(path => path.Key.Length)
        .Aggregate(text, (result, path) => result.Replace(path.Key, path.Value, StringComparison.Ordinal));

    private DiskSpec Remember(DiskSpec given, DiskSpec inLab)
    {
        if (inLab.Path is not null)
        {
            _asGiven[inLab.Path] = given.Name;
        }
        return inLab;
    }

    private string IntoLab(string path)
    {
        string inLab = LabHost.PathInLab(path);
        _asGiven[inLab] = path;
        return inLab;
    }
}
