using System.Text;

namespace MiniVmm.Features;

/// <summary>
/// What a kernel has, as far as that shows before it boots. A module counts only if its file is at hand.
/// Of a feature that cannot be told, neither <see cref="Has"/> nor <see cref="Lacks"/> holds.
/// </summary>
internal sealed class KernelConfig
{
    private readonly Evidence _evidence;
    private readonly byte[] _text;
    private readonly Func<string, bool> _hasModule;

    /// <param name="evidence">What kind of text it is.</param>
    /// <param name="text">Lines, of which the first is a heading or empty.</param>
    /// <param name="source">Where it came from, as it reads after "by".</param>
    /// <param name="hasModule">Whether the guest can load the module of this <see cref="KernelOption.Module">path</see>.</param>
    public KernelConfig(Evidence evidence, byte[] text, string source, Func<string, bool> hasModule)
    {
        _evidence = evidence;
        _text = text;
        _hasModule = hasModule;
        Source = source;
    }

    public enum Evidence
    {
        None,

        /// <summary>A line <c>CONFIG_NAME=y</c> for each <see cref="KernelOption.Telltale"/> that the kernel holds.</summary>
        Telltales,

        /// <summary><c>modules.builtin</c>, which says nothing of the options that cannot be modules.</summary>
        BuiltInModules,

        /// <summary>A whole <c>.config</c>.</summary>
        Config,
    }

    public static KernelConfig Unknown { get; } = new(Evidence.None, [], "nothing", _ => false);

    public string Source { get; }

    /// <summary>False for a guess, which is good enough to choose by, and not to refuse a kernel.</summary>
    public bool IsCertain => _evidence is Evidence.Config or Evidence.BuiltInModules;

    public bool SharesNeedNineP => Lacks(KernelFeature.VirtioFs) && !Lacks(KernelFeature.NineP);

    /// <param name="kernel">The kernel's file.</param>
    /// <param name="modules">Its <c>lib/modules/RELEASE</c> folder or its built tree, if the guest gets one.</param>
    /// <param name="cache">A folder in which to remember what was found inside the kernel.</param>
    public static KernelConfig Find(string kernel, string? modules, string? cache) =>
        Find(kernel, modules, cache, new ModuleFiles(modules).Has);

    /// <summary>For a guest that brings its own initramfs, which may hold any module.</summary>
    public static KernelConfig FindForOwnInitramfs(string kernel, string? modules, string? cache) =>
        Find(kernel, modules, cache, hasModule: _ => true);

    /// <summary>Where only modules can be told, it goes by those.</summary>
    public bool Has(KernelFeature feature) => !Lacks(feature) && feature.Options.Any(option => Knows(option) == true);

    public bool Lacks(KernelFeature feature) => feature.Options.Any(option => Knows(option) == false);

    /// <summary>Whether the option is built in. Only a whole config can say so.</summary>
    public bool IsSet(string name) => ValueOf(name) == "y";

    /// <summary>What follows <c>CONFIG_NAME=</c>; null if there is no such line.</summary>
    public string? ValueOf(string name)
    {
        byte[] start = Encoding.ASCII.GetBytes($"\nCONFIG_{name}=");
        int found = _text.AsSpan().IndexOf(start);
        if (found < 0)
        {
            return null;
        }

        ReadOnlySpan<byte> rest = _text.AsSpan(found + start.Length);
        int end = rest.IndexOfAny("\r\n"u8);
        return Encoding.UTF8.GetString(end < 0 ? rest : rest[..end]);
    }

    /// <summary>Whether the kernel was configured with it, and only a module's file is missing.</summary>
    public bool LacksOnlyModulesOf(KernelFeature feature) =>
        Lacks(feature) && feature.Options.All(option => ValueOf(option.Name) is not null);

    /// <summary>The lines to add to the kernel's config, so that it has these.</summary>
    public string[] LinesFor(params IEnumerable<KernelFeature> features)
    {
        List<string> names = [];
        foreach (KernelFeature feature in features)
        {
            if (_evidence == Evidence.Config)
            {
                names.AddRange(feature.Needs.Where(name => !IsSet(name)));
            }

            names.AddRange(feature.Options.Where(option => Knows(option) != true).Select(option => option.Name));
        }

        return [.. names.Distinct().Select(name => $"CONFIG_{name}=y")];
    }

    private static KernelConfig Find(string kernel, string? modules, string? cache, Func<string, bool> hasModule)
    {
        if (ConfigFiles.FindConfig(kernel, modules) is { } config)
        {
            return new KernelConfig(Evidence.Config, config.Text, config.Path, hasModule);
        }

        if (ConfigFiles.FindBuiltInModules(modules) is { } list)
        {
            return new KernelConfig(Evidence.BuiltInModules, list.Text, list.Path, hasModule);
        }

        return KernelScan.Of(kernel, cache) switch
        {
            [] => Unknown,
            var text when ConfigFiles.IsWhole(text) => new KernelConfig(Evidence.Config, text, "the config inside it", hasModule),
            var text => new KernelConfig(Evidence.Telltales, text, "the strings inside it", hasModule),
        };
    }

    private bool? Knows(KernelOption option) => (_evidence, option) switch
    {
        (Evidence.Config, _) => ValueOf(option.Name) switch
        {
            "y" => true,
            "m" => option.Module is { } module && _hasModule(module),
            _ => false,
        },
        (Evidence.BuiltInModules, { Module: { } module }) => ListsBuiltIn(module) || _hasModule(module),
        (Evidence.Telltales, { Module: { } module, Telltale: not null }) => IsSet(option.Name) || _hasModule(module),
        _ => null,
    };

    private bool ListsBuiltIn(string module) =>
        _text.AsSpan().IndexOf(Encoding.ASCII.GetBytes($"/{Path.GetFileName(module)}.ko\n")) >= 0;
}
