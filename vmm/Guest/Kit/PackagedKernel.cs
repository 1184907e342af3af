using MiniVmm.Archives;
using MiniVmm.Boot;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>
/// A kernel that came in packages, at an address or in an image. Its entry in the cache has all of their files under
/// <c>files</c>, and beside that <c>release</c> and the links <c>kernel</c>, <c>modules</c> and <c>headers</c>.
/// </summary>
internal sealed record PackagedKernel(string Entry)
{
    private const int StartBytes = 4096;

    /// <summary>A smaller file is a kernel only if its name says so.</summary>
    private const long LeastBytes = 512 * Sizes.KiB;

    private static readonly EnumerationOptions Everything = new() { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };

    public string Files => Path.Join(Entry, "files");

    public string Kernel => Target("kernel")!;

    public UserKernel Parts => new(File.ReadAllText(Path.Join(Entry, "release")), Target("modules"), Target("headers"));

    /// <summary>With the modules that the user named, if any, in place of its own.</summary>
    public UserKernel PartsWith(string? modules) => modules is null ? Parts : Parts with { Modules = UserKernel.Find(Kernel, modules).Modules };

    public static async Task<PackagedKernel> FetchAsync(Origin[] origins, FetchCache cache, CancellationToken cancellation)
    {
        FetchCache.Filler fill = (fetched, entry, work) => new PackagedKernel(entry).FillAsync(fetched, work, cancellation);
        return new PackagedKernel(await cache.EnsureAsync("kernel", origins, fill, cancellation).ConfigureAwait(false));
    }

    private static bool IsNamedAsKernel(FileInfo file) =>
        file.Name.StartsWith("vmlinu", StringComparison.Ordinal) || file.Name.StartsWith("bzImage", StringComparison.Ordinal);

    private static byte[] StartOf(Stream file)
    {
        byte[] start = new byte[StartBytes];
        return start[..file.ReadAtLeast(start, start.Length, throwOnEndOfStream: false)];
    }

    /// <summary>Many a program holds the words "Linux version", so an ELF file counts only by its name.</summary>
    private static Candidate? Examine(FileInfo file)
    {
        using FileStream image = file.OpenRead();
        bool isBzImage = KernelFormats.IsBzImage(StartOf(image));
        image.Position = 0;
        return (isBzImage || IsNamedAsKernel(file)) && KernelRelease.Read(image) is { } release ? new Candidate(file, release, isBzImage) : null;
    }

    private async Task FillAsync(Fetched[] fetched, string work, CancellationToken cancellation)
    {
        await UnpackAsync(fetched, work, cancellation).ConfigureAwait(false);
        FileInfo[] files = [.. new DirectoryInfo(Files).EnumerateFiles("*", Everything).OrderBy(file => file.FullName.Length)];
        (FileInfo kernel, string release, _) = ChooseKernel(files);
        string[] trees = [.. FoldersWith(files, "include/config/kernel.release").Where(tree => Says(tree, release))];
        string? modules = FindModules(files, release) ?? Array.Find(trees, tree => File.Exists($"{tree}/modules.order"));
        string? headers = FoldersWith(files, "Module.symvers")
            .FirstOrDefault(folder => File.Exists($"{folder}/Makefile") && (trees.Contains(folder) || folder.EndsWith(release, StringComparison.Ordinal)));

        await File.WriteAllTextAsync(Path.Join(Entry, "release"), release, cancellation).ConfigureAwait(false);
        Link("kernel", kernel.FullName);
        Link("modules", modules);
        Link("headers", headers);
        KeepConfigBeside(kernel, Array.Find(files, file => file.Name == $"config-{release}")?.FullName ?? $"{headers}/.config");

        static bool Says(string tree, string release) =>
            new FileInfo($"{tree}/include/config/kernel.release") is { Length: < StartBytes } file && File.ReadAllText(file.FullName).Trim() == release;
    }

    private async Task UnpackAsync(Fetched[] fetched, string work, CancellationToken cancellation)
    {
        using var spool = new FileStream(Path.Join(work, "spool"), FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None, bufferSize: 0);
        var tree = new FileTree(spool);
        foreach ((string file, bool isLayer) in fetched.SelectMany(one => one.Files.Select(file => (file, one.ImageConfig is not null))))
        {
            using FileStream content = File.OpenRead(file);
            if (!Package.Is(file) && (!isLayer || KernelRelease.Read(content) is not null))
            {
                content.Position = 0;
                tree.AddFile("vmlinuz", content);
            }
            else
            {
                await Package.AddToAsync(tree, file, isLayer, cancellation).ConfigureAwait(false);
            }
        }

        new TreeFolder(tree, spool.SafeFileHandle, Files).Write(cancellation);
    }

    /// <summary>One kernel may be there in both forms, and a bzImage in two places.</summary>
    private Candidate ChooseKernel(FileInfo[] files)
    {
        Candidate[] found = [.. files.Where(file => IsNamedAsKernel(file) || file.Length >= LeastBytes).Select(Examine).OfType<Candidate>()];
        if (found is [])
        {
            throw new InvalidDataException($"it holds no kernel{Lookalike(files)}. It needs {KernelFormats.Accepted}");
        }

        Candidate[] best = [.. found.Where(one => one.IsBzImage || !found.Any(other => other.IsBzImage && other.Release == one.Release))];
        Candidate[] different = [.. best.DistinctBy(one => (one.Release, one.IsBzImage ? one.File.Length : 0))];
        if (different is [Candidate only])
        {
            return only;
        }

        IEnumerable<string> names = different.Take(4).Select(one => $"{Path.GetRelativePath(Files, one.File.FullName)} ({one.Release})");
        throw new InvalidDataException($"it holds {different.Length} kernels: {string.Join(", ", names)}. Unpack it, and give --kernel one of them");
    }

    private string Lookalike(FileInfo[] files)
    {
        if (Array.Find(files, IsNamedAsKernel) is not { } named)
        {
            return "";
        }

        using FileStream file = named.OpenRead();
        byte[] start = StartOf(file);
        bool isKnownForm = KernelFormats.IsElf(start) || KernelFormats.IsBzImage(start) || KernelFormats.Unpacker(start) is not null;
        string subject = files.Length == 1 ? "it" : Path.GetRelativePath(Files, named.FullName);
        return $", since {subject} {(isKnownForm ? "is damaged or names no version of Linux" : $"is {KernelFormats.Describe(start)}")}";
    }

    private IEnumerable<string> FoldersWith(FileInfo[] files, string path) => files
        .Where(file => file.FullName.AsSpan(Files.Length).EndsWith($"/{path}", StringComparison.Ordinal))
        .Select(file => file.FullName[..^(path.Length + 1)]);

    /// <summary>Packages may bring both <c>lib/modules</c> and <c>usr/lib/modules</c>, of which one has only links.</summary>
    private string? FindModules(FileInfo[] files, string release)
    {
        string step = $"/modules/{release}/";
        return files
            .Where(file => file.Name.Contains(".ko", StringComparison.Ordinal) || file.Name == "modules.builtin")
            .Select(file => file.FullName.IndexOf(step, Files.Length, StringComparison.Ordinal) is >= 0 and int at ? file.FullName[..(at + step.Length - 1)] : null)
            .OfType<string>()
            .GroupBy(folder => folder)
            .MaxBy(same => same.Count())?.Key;
    }

    private void KeepConfigBeside(FileInfo kernel, string config)
    {
        string beside = Path.Join(kernel.DirectoryName, "config");
        if (config.StartsWith($"{Files}/", StringComparison.Ordinal) && File.Exists(config) && !Path.Exists(beside))
        {
            File.Copy(config, beside);
        }
    }

    private void Link(string name, string? target)
    {
        if (target is not null)
        {
            File.CreateSymbolicLink(Path.Join(Entry, name), Path.GetRelativePath(Entry, target));
        }
    }

    private string? Target(string name) => new FileInfo(Path.Join(Entry, name)).LinkTarget is { } target ? Path.Join(Entry, target) : null;

    private sealed record Candidate(FileInfo File, string Release, bool IsBzImage);
}
