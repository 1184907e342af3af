using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>Where the kit's parts are looked for, and where those that are missing get built.</summary>
internal sealed record KitFolders(string Writable, string[] ReadOnly)
{
    private const string Format = "v1";

    /// <summary>The NuGet package of the kit puts its folder into a program's runtime configuration under this name.</summary>
    private const string PackageSetting = "MiniVmm.Kit";

    /// <param name="named">Takes the place of <c>MINIVMM_KIT</c>.</param>
    public static KitFolders Find(string? named)
    {
        string home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify);
        return Choose(
            [Path.Join(AppContext.BaseDirectory, "minivmm-kit"), AppContext.GetData(PackageSetting) as string],
            named ?? Variable("MINIVMM_KIT"),
            Variable("XDG_CACHE_HOME") ?? Path.Join(home, ".cache"));
    }

    /// <summary>
    /// A package's kit comes first, if it is this version's: it is complete, and any other might need a compiler.
    /// A kit that is read-only still gives the parts that it has, and the next folder takes the rest.
    /// </summary>
    public static KitFolders Choose(string?[] packaged, string? named, string userCache)
    {
        string?[] kits = [named, Path.Join(userCache, "minivmm")];
        string[] own = [.. kits.OfType<string>().Select(PartsIn)];
        string[] frozen = [.. own.TakeWhile(IsFrozen)];
        IEnumerable<string> current = packaged.OfType<string>().Select(PartsIn).Where(folder => CanRead(folder) && Directory.Exists(Path.Join(folder, KitPart.Base.Name)));
        return new KitFolders(own.ElementAtOrDefault(frozen.Length) ?? PartsIn(Path.Join(userCache, "minivmm-additions")), [.. current, .. frozen]);
    }

    public static string PartsIn(string kit) => Path.GetFullPath(Path.Join(kit, Format));

    public static bool CanRead(string folder) => Directory.Exists(folder) && Syscall.access(folder, AccessModes.R_OK | AccessModes.X_OK) == 0;

    /// <summary>Root could write whatever the mode says, and respects it all the same.</summary>
    private static bool IsFrozen(string folder) =>
        CanRead(folder) && (Syscall.access(folder, AccessModes.W_OK) != 0 || !File.GetUnixFileMode(folder).HasFlag(UnixFileMode.UserWrite));

    private static string? Variable(string name) => Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;
}
