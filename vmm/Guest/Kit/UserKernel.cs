using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>A kernel that the user named, with whatever of its modules and headers could be found.</summary>
/// <param name="Release">Null if it could not be told, and then there are no modules or headers either.</param>
/// <param name="Modules">A <c>lib/modules/RELEASE</c> folder, or a built tree.</param>
/// <param name="Headers">A folder that an external module can be built against.</param>
internal sealed record UserKernel(string? Release, string? Modules, string? Headers)
{
    private const string ReleaseFile = "include/config/kernel.release";
    private static readonly string[] BuildProducts = [".config", "Module.symvers", "vmlinux"];

    /// <summary>Writes nothing, so it also serves to check the two paths.</summary>
    public static UserKernel Find(string kernel, string? modules)
    {
        string? release = ReadRelease(kernel);
        string file = RealPath.Of(kernel);
        string folder = Path.GetDirectoryName(file)!;
        if (modules is not null)
        {
            modules = CheckModules(Path.TrimEndingDirectorySeparator(Path.GetFullPath(modules)), release);
            release ??= TreeRelease(modules) ?? Path.GetFileName(modules);
        }

        // A built tree has vmlinux at its top, and bzImage in arch/x86/boot.
        string? tree = Existing(modules, folder, $"{folder}/../../..").FirstOrDefault(path => TreeRelease(path) is { } built && built == (release ?? built));
        release ??= tree is null ? Path.GetFileName(file).Split('-', 2).ElementAtOrDefault(1) : TreeRelease(tree);
        if (release is null)
        {
            return new UserKernel(null, null, null);
        }

        // Installed, unpacked from a package, or beside its modules as on Arch and Fedora.
        string[] roots = [$"{folder}/..", folder, "/"];
        modules ??= tree ?? Existing([
            Path.GetFileName(folder) == release ? folder : null,
            .. roots.SelectMany(root => new[] { $"{root}/lib/modules/{release}", $"{root}/usr/lib/modules/{release}" })]).FirstOrDefault();
        string? headers = Existing([
            tree,
            modules is null ? null : $"{modules}/build",
            modules is null ? null : $"{modules}/../../../usr/src/linux-headers-{release}",
            .. roots.Select(root => $"{root}/usr/src/linux-headers-{release}")]).FirstOrDefault(path => File.Exists($"{path}/Module.symvers"));
        return new UserKernel(release, modules, headers);
    }

    /// <summary>Text that changes when any module is rebuilt.</summary>
    public string DescribeModules() => string.Join('\n',
        [Release, Modules, .. ModuleFiles(Modules!).Where(file => file.Exists).Select(file => $"{file.Name} {file.Length} {file.LastWriteTimeUtc.Ticks}").Order(StringComparer.Ordinal)]);

    /// <summary>Text that changes when the kernel is configured or linked anew.</summary>
    public string DescribeHeaders() =>
        $"{Headers} {string.Join(' ', BuildProducts.Select(name => File.GetLastWriteTimeUtc($"{Headers}/{name}").Ticks))}";

    // A built tree lists its modules, which spares each run a walk through all of Linux's source.
    private static IEnumerable<FileInfo> ModuleFiles(string folder) => TreeRelease(folder) is not null && File.Exists($"{folder}/modules.order")
        ? File.ReadLines($"{folder}/modules.order").Select(listed => new FileInfo(Path.ChangeExtension($"{folder}/{listed}", "ko")))
        : new DirectoryInfo(folder).EnumerateFiles(
            "*.ko*", new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint | FileAttributes.Hidden });

    private static string? ReadRelease(string kernel)
    {
        try
        {
            using FileStream image = File.OpenRead(kernel);
            return KernelRelease.Read(image);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or NotSupportedException)
        {
            throw new MiniVmmException($"Cannot read the kernel {kernel}: {error.Message.TrimEnd('.')}. Name a bzImage or a vmlinux file.");
        }
    }

    private static string CheckModules(string folder, string? release)
    {
        // Be kind to a path that stops one level short.
        string modules = release is not null && Directory.Exists($"{folder}/{release}") ? $"{folder}/{release}" : folder;
        if (!Directory.Exists($"{modules}/kernel") && !File.Exists($"{modules}/modules.order") && !File.Exists($"{modules}/modules.dep"))
        {
            throw new MiniVmmException($"{folder} is not a folder of kernel modules. Name the kernel's lib/modules/{release ?? "VERSION"} folder, or its built tree.");
        }

        string belongsTo = TreeRelease(modules) ?? Path.GetFileName(modules);
        return release is not null && belongsTo != release && belongsTo is [>= '0' and <= '9', '.', ..]
            ? throw new MiniVmmException($"The modules in {modules} are for Linux {belongsTo}, and the kernel is {release}. Name the modules that were built with it.")
            : modules;
    }

    private static string? TreeRelease(string folder) =>
        File.Exists($"{folder}/{ReleaseFile}") ? File.ReadAllText($"{folder}/{ReleaseFile}").Trim() : null;

    private static IEnumerable<string> Existing(params string?[] folders) =>
        folders.OfType<string>().Select(folder => Path.GetFullPath(folder)).Where(Directory.Exists);
}
