namespace MiniVmm.Agent.Modules;

/// <summary>Where a kernel's modules lie on the host.</summary>
/// <param name="Modules">A <c>lib/modules/RELEASE</c> folder, or a built tree.</param>
/// <param name="Index">What <c>index-modules.sh</c> made of it.</param>
internal sealed record ModuleSource(string Modules, string Index);

/// <summary>A folder, or a file with its path on the host. The guest knows it only by its number.</summary>
internal sealed record ModuleNode(ulong Number, string? HostPath)
{
    public OrderedDictionary<string, ModuleNode> Children { get; } = [];
}

/// <summary>The guest's <c>/lib/modules/RELEASE/kernel</c>: the modules that the index lists, the index, and nothing else of the host's.</summary>
internal sealed class ModuleTree
{
    public const string IndexFolder = ".index";
    private const string Top = "kernel/";

    // FUSE numbers the root 1.
    private readonly List<ModuleNode> _nodes = [new(1, null)];

    public ModuleTree(ModuleSource? source)
    {
        if (source is null)
        {
            return;
        }

        foreach (string file in Directory.GetFiles(source.Index))
        {
            Add($"{IndexFolder}/{Path.GetFileName(file)}", file);
        }

        foreach (string line in File.ReadLines(Path.Join(source.Index, "modules.dep")).Where(line => line.StartsWith(Top, StringComparison.Ordinal)))
        {
            // A built tree's modules, and those in updates/ or extra/, are not under kernel/ on the host.
            string name = line.Split(':')[0][Top.Length..];
            string installed = Path.Join(source.Modules, Top, name);
            Add(name, File.Exists(installed) ? installed : Path.Join(source.Modules, name));
        }
    }

    public ModuleNode? Find(ulong number) => number - 1 < (ulong)_nodes.Count ? _nodes[(int)number - 1] : null;

    private void Add(string path, string hostPath)
    {
        string[] names = path.Split('/');
        Child(names[..^1].Aggregate(_nodes[0], (folder, name) => Child(folder, name, null)), names[^1], hostPath);
    }

    private ModuleNode Child(ModuleNode folder, string name, string? hostPath)
    {
        if (!folder.Children.TryGetValue(name, out ModuleNode? child))
        {
            _nodes.Add(folder.Children[name] = child = new ModuleNode((ulong)_nodes.Count + 1, hostPath));
        }

        return child;
    }
}
