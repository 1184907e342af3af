using System.Runtime.Intrinsics.X86;
using MiniVmm.Devices.Host;

namespace MiniVmm.States;

/// <summary>All that a saved state depends on. Every key holds this build of the hypervisor and its devices, and the host's CPU.</summary>
internal sealed record StateKey
{
    private readonly string _kind;

    public StateKey(string kind)
    {
        _kind = kind;
        Text = $"minivmm {BuildOf(typeof(StateKey))} {BuildOf(typeof(Descriptor))}\ncpu {Processor()}\n";
    }

    /// <summary>A state holds the whole text, so two keys with one <see cref="Name"/> are still told apart.</summary>
    public string Text { get; private init; }

    public string Name => $"{_kind}-{Digest.Of(Text)}";

    /// <summary>Tells the builds of that type's assembly apart.</summary>
    public static string BuildOf(Type type) => $"{type.Module.ModuleVersionId}";

    public StateKey With(string name, string value) => this with { Text = $"{Text}{name} {value.Length} {value}\n" };

    /// <summary>A file counts by its real path, its size and the time of its last change.</summary>
    public StateKey WithFile(string path)
    {
        var file = new FileInfo(RealPath.Of(path));
        return With("file", file.Exists ? $"{file.FullName} {file.Length} {file.LastWriteTimeUtc.Ticks}" : file.FullName);
    }

    public StateKey WithFiles(IEnumerable<string> paths) => paths.Aggregate(this, (key, path) => key.WithFile(path));

    /// <summary>Its model and features, without what differs from core to core.</summary>
    private static string Processor()
    {
        (int model, _, int features, int moreFeatures) = X86Base.CpuId(1, 0);
        return $"{X86Base.CpuId(0, 0)} {model} {features} {moreFeatures} {X86Base.CpuId(7, 0)} {X86Base.CpuId(0xd, 0)}";
    }
}
