namespace MiniVmm.Features;

/// <summary>Which modules a folder holds, by the rules of <c>images/find-modules.sh</c>: at any depth, and no links.</summary>
/// <param name="folder">A <c>lib/modules/RELEASE</c> folder or a built tree. Null holds none.</param>
internal sealed class ModuleFiles(string? folder)
{
    private static readonly string[] Endings = [".ko", ".ko.xz", ".ko.zst", ".ko.gz"];

    private HashSet<string>? _names;

    /// <param name="module">Its path in a kernel's tree, with no ending.</param>
    public bool Has(string module)
    {
        if (folder is null)
        {
            return false;
        }

        // A walk through thousands of files is kept for a module that is not in its usual place.
        foreach (string ending in Endings)
        {
            if (IsFile($"{folder}/kernel/{module}{ending}") || IsFile($"{folder}/{module}{ending}"))
            {
                return true;
            }
        }

        _names ??= ListNames(folder);
        return _names.Contains(NameOf(module));
    }

    private static bool IsFile(string path) => new FileInfo(path) is { Exists: true, LinkTarget: null };

    private static string NameOf(string path) => Path.GetFileName(path).Split('.')[0].Replace('-', '_');

    private static HashSet<string> ListNames(string folder)
    {
        var walk = new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };
        return Directory.Exists(folder) ? [.. Directory.EnumerateFiles(folder, "*.ko*", walk).Where(IsModule).Select(NameOf)] : [];
    }

    private static bool IsModule(string path) => Endings.Any(ending => path.EndsWith(ending, StringComparison.Ordinal));
}
