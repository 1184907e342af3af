using System.Runtime.Intrinsics.X86;
using MiniVmm.Devices.Host;
using MiniVmm.Kit;
using MiniVmm.Plans;

namespace MiniVmm.States;

/// <summary>All that a saved state depends on. Every key holds this build of MiniVmm and the host's CPU.</summary>
internal sealed record StateKey
{
    private readonly string _kind;

    public StateKey(string kind)
    {
        _kind = kind;
        Text = $"minivmm {typeof(StateKey).Module.ModuleVersionId} {typeof(MachinePlan).Module.ModuleVersionId} {typeof(Descriptor).Module.ModuleVersionId}\ncpu {Processor()}\n";
    }

    /// <summary>A state holds the whole text, so two keys with one <see cref="Name"/> are still told apart.</summary>
    public string Text { get; private init; }

    public string Name => $"{_kind}-{KitSources.Digest([], Text)}";

    public StateKey With(string name, string value) => this with { Text = $"{Text}{name} {value.Length} {value}\n" };

    /// <summary>A file counts by its real path, its size and the time of its last change.</summary>
    public StateKey WithFile(string path)
    {
        var file = new FileInfo(RealPath.Of(path));
        return With("file", file.Exists ? $"{file.FullName} {file.Length} {file.LastWriteTimeUtc.Ticks}" : file.FullName);
    }

    /// <summary>Its model and features, without what differs from core to core.</summary>
    private static string Processor()
    {
        (int model, _, int features, int moreFeatures) = X86Base.CpuId(1, 0);
        return $"{X86Base.CpuId(0, 0)} {model} {features} {moreFeatures} {X86Base.CpuId(7, 0)} {X86Base.CpuId(0xd, 0)}";
    }
}
