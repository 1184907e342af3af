using MiniVmm.UnitTests.Driver;

namespace MiniVmm.UnitTests.Storage;

/// <summary>An image file full of a pattern, in a folder of its own.</summary>
internal sealed class ScratchImage : IDisposable
{
    public const int DefaultSize = 1 << 20;

    public ScratchImage(int size = DefaultSize, string name = "disk.img")
    {
        Path = Folder[name];
        Original = Request.Pattern(size, seed: 1000);
        File.WriteAllBytes(Path, Original);
    }

    /// <summary>The options for each engine, cached and direct.</summary>
    public static string[] EngineOptions { get; } =
        [.. new[] { "io_uring", "aio", "sync" }.SelectMany(engine => new[] { $"engine={engine}", $"engine={engine},direct" })];

    public TemporaryFolder Folder { get; } = new();

    public string Path { get; }

    public byte[] Original { get; }

    /// <summary>What the file holds now. A locked image cannot be read while its machine runs.</summary>
    public byte[] Contents => File.ReadAllBytes(Path);

    /// <summary>The text of a disk on this image, unless the options describe a RAM disk.</summary>
    public string Spec(string options) => options.StartsWith("ram=", StringComparison.Ordinal) ? options : $"{Path},{options}";

    public void Resize(long size) => Folder.Shell($"truncate -s {size} '{Path}'");

    public void Dispose() => Folder.Dispose();
}

/// <summary>Each engine, cached and direct.</summary>
internal sealed class NamedEngines() : TheoryData<string>(ScratchImage.EngineOptions);

/// <summary>The same, and the default, whose poller serves the page cache itself.</summary>
internal sealed class AllEngines() : TheoryData<string>([.. ScratchImage.EngineOptions, "engine=auto", "engine=auto,direct"]);

/// <summary>All that can hold a disk's data. An option goes with an image.</summary>
internal sealed class AllBackings() : TheoryData<string>(Names)
{
    public static string[] Names { get; } = [.. ScratchImage.EngineOptions, "engine=auto", "snapshot", "snapshot,direct,engine=aio", "ram=1M"];
}
