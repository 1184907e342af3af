using Microsoft.Extensions.Logging;
using MiniVmm.Agent.Modules;

namespace MiniVmm.Kit;

/// <summary>A kernel, and the archives that make its initramfs when laid end to end.</summary>
/// <param name="Kernel">Its path.</param>
/// <param name="Initrds">Their paths.</param>
/// <param name="Modules">What the guest's init will ask its host for.</param>
internal sealed record BootFiles(string Kernel, IReadOnlyList<string> Initrds, ModuleSource? Modules = null);

/// <summary>All that a guest boots from. Each part is built when it is first needed, and then cached.</summary>
internal sealed partial class GuestKit
{
    private const string Format = "v1";
    private const string Archive = "initramfs.cpio";
    private const string GuestModules = "guest";
    private const string LabModules = "lab";

    private static readonly Task<string?> None = Task.FromResult<string?>(null);

    private readonly ILogger _log;
    private readonly KitCache _cache;

    public GuestKit(ILogger log, string? folder = null)
    {
        _log = log;
        Folder = Path.GetFullPath(Path.Join(folder ?? DefaultFolder(), Format));
        _cache = new KitCache(Folder, log);
    }

    public string Folder { get; }

    /// <summary>Whether <see cref="BuildAsync"/> has nothing left to do.</summary>
    public bool IsBuilt =>
        _cache.Has(KitPart.Kernel) && _cache.Has(KitPart.Base) && _cache.Has(KitPart.Driver(Release))
        && _cache.Has(KitPart.Modules(GuestModules, Release)) && _cache.Has(KitPart.Modules(LabModules, Release)) && _cache.Has(KitPart.ModuleIndex(Release));

    private string KernelFolder => _cache.PathOf(KitPart.Kernel);

    private string ModulesFolder => Path.Join(KernelFolder, "modules");

    private string Release => File.ReadAllText(Path.Join(KernelFolder, "release")).Trim();

    /// <summary>Refuses modules that do not suit the kernel, and writes nothing.</summary>
    public static void Check(string? kernel, string? modules)
    {
        if (modules is not null)
        {
            UserKernel.Find(kernel ?? throw new MiniVmmException("Modules were named without their kernel. Add --kernel, or leave out --modules."), modules);
        }
    }

    public async Task BuildAsync(CancellationToken cancellation)
    {
        await KernelAsync(cancellation).ConfigureAwait(false);
        await Task.WhenAll(BaseAsync(cancellation), KitDriverAsync(cancellation), KitModulesAsync(GuestModules, cancellation), KitModulesAsync(LabModules, cancellation),
            KitIndexAsync(cancellation)).ConfigureAwait(false);
    }

    /// <returns>The path of the kit's own kernel.</returns>
    public async Task<string> KernelAsync(CancellationToken cancellation) =>
        Path.Join(await _cache.EnsureAsync(KitPart.Kernel, [], cancellation).ConfigureAwait(false), "vmlinux");

    /// <summary>Assembles an initramfs for <paramref name="kernel"/>, or for the kit's own kernel if that is null.</summary>
    public async Task<BootFiles> PrepareAsync(string? kernel, string? modules, bool pollingDriver, CancellationToken cancellation)
    {
        if (kernel is null)
        {
            Check(kernel, modules);
            return await PrepareKitKernelAsync(GuestModules, pollingDriver, cancellation).ConfigureAwait(false);
        }

        var found = UserKernel.Find(kernel, modules);
        if (found.Modules is null && _cache.Has(KitPart.Kernel) && found.Release == Release)
        {
            return await PrepareKitKernelAsync(GuestModules, pollingDriver, cancellation).ConfigureAwait(false) with { Kernel = kernel };
        }

        string? description = found is { Modules: not null, Release: not null } ? found.DescribeModules() : null;
        Task<string?> index = description is null ? None : UserIndexAsync(found, description, cancellation);
        string?[] archives = await Task.WhenAll(
            BaseAsync(cancellation),
            description is null ? None : UserModulesAsync(found, description, cancellation),
            pollingDriver ? UserDriverAsync(found, cancellation) : None,
            index).ConfigureAwait(false);
        return new BootFiles(kernel, [.. archives.OfType<string>()], SourceOf(found.Modules, await index.ConfigureAwait(false)));
    }

    public Task<BootFiles> PrepareLabAsync(CancellationToken cancellation) => PrepareKitKernelAsync(LabModules, pollingDriver: false, cancellation);

    /// <summary>Compiles the small kernel, or carries on where an earlier build stopped.</summary>
    /// <returns>Its path, to be used as any other built tree's.</returns>
    public async Task<string> BuildSmallKernelAsync(CancellationToken cancellation)
    {
        const string Kind = "small-kernel";
        string tree = Path.Join(Folder, Kind);
        LogSmallKernel(_log);
        await _cache.ExclusivelyAsync(Kind, work => Recipe.RunAsync("small-kernel.sh", [tree], work, _log, cancellation), cancellation).ConfigureAwait(false);
        return Path.Join(tree, "vmlinux");
    }

    private static string DefaultFolder()
    {
        static string? Variable(string name) => Environment.GetEnvironmentVariable(name) is { Length: > 0 } value ? value : null;

        string home = Environment.GetFolderPath(Environment.SpecialFolder.UserProfile, Environment.SpecialFolderOption.DoNotVerify);
        return Variable("MINIVMM_KIT") ?? Path.Join(Variable("XDG_CACHE_HOME") ?? Path.Join(home, ".cache"), "minivmm");
    }

    private static ModuleSource? SourceOf(string? modules, string? indexArchive) =>
        indexArchive is null ? null : new ModuleSource(modules!, Path.Join(Path.GetDirectoryName(indexArchive), "index"));

    private async Task<BootFiles> PrepareKitKernelAsync(string moduleList, bool pollingDriver, CancellationToken cancellation)
    {
        string kernel = await KernelAsync(cancellation).ConfigureAwait(false);
        Task<string?> index = moduleList == GuestModules ? KitIndexAsync(cancellation) : None;
        string?[] archives = await Task.WhenAll(BaseAsync(cancellation), KitModulesAsync(moduleList, cancellation), pollingDriver ? KitDriverAsync(cancellation) : None, index)
            .ConfigureAwait(false);
        return new BootFiles(kernel, [.. archives.OfType<string>()], SourceOf(ModulesFolder, await index.ConfigureAwait(false)));
    }

    private Task<string?> BaseAsync(CancellationToken cancellation) => ArchiveAsync(KitPart.Base, [], cancellation);

    private Task<string?> KitModulesAsync(string list, CancellationToken cancellation) =>
        ArchiveAsync(KitPart.Modules(list, Release), [list, ModulesFolder, Release, "unsigned"], cancellation);

    private Task<string?> KitIndexAsync(CancellationToken cancellation) => ArchiveAsync(KitPart.ModuleIndex(Release), [ModulesFolder, Release], cancellation);

    private Task<string?> KitDriverAsync(CancellationToken cancellation) =>
        ArchiveAsync(KitPart.Driver(Release), [Path.Join(KernelFolder, "headers")], cancellation);

    private Task<string?> UserModulesAsync(UserKernel kernel, string description, CancellationToken cancellation) =>
        ArchiveAsync(KitPart.Modules(GuestModules, description).ForUserKernel(), [GuestModules, kernel.Modules!, kernel.Release!], cancellation);

    /// <summary>One bad module among thousands can stop depmod, and must not stop the boot.</summary>
    private async Task<string?> UserIndexAsync(UserKernel kernel, string description, CancellationToken cancellation)
    {
        try
        {
            return await ArchiveAsync(KitPart.ModuleIndex(description).ForUserKernel(), [kernel.Modules!, kernel.Release!], cancellation).ConfigureAwait(false);
        }
        catch (MiniVmmException failure)
        {
            LogNoIndex(_log, kernel.Modules!);
            LogBuildFailure(_log, failure.Message);
            return null;
        }
    }

    private async Task<string?> UserDriverAsync(UserKernel kernel, CancellationToken cancellation)
    {
        if (kernel.Headers is null)
        {
            LogStockDriver(_log, "its headers were not found");
            return null;
        }

        try
        {
            return await ArchiveAsync(KitPart.Driver(kernel.DescribeHeaders()).ForUserKernel(), [kernel.Headers], cancellation).ConfigureAwait(false);
        }
        catch (MiniVmmException failure)
        {
            LogStockDriver(_log, $"the polling driver does not build against {kernel.Headers} (--verbose shows why)");
            LogBuildFailure(_log, failure.Message);
            return null;
        }
    }

    private async Task<string?> ArchiveAsync(KitPart part, string[] arguments, CancellationToken cancellation) =>
        Path.Join(await _cache.EnsureAsync(part, arguments, cancellation).ConfigureAwait(false), Archive);

    [LoggerMessage(LogLevel.Warning, "This kernel's disks use the stock driver and take interrupts: {Reason}.")]
    private static partial void LogStockDriver(ILogger logger, string reason);

    [LoggerMessage(LogLevel.Warning, "Only the common modules will load: those in {Folder} could not be indexed (--verbose shows why).")]
    private static partial void LogNoIndex(ILogger logger, string folder);

    [LoggerMessage(LogLevel.Debug, "{Failure}")]
    private static partial void LogBuildFailure(ILogger logger, string failure);

    [LoggerMessage(LogLevel.Information, "Building the small kernel, which takes about 15 CPU minutes the first time")]
    private static partial void LogSmallKernel(ILogger logger);
}
