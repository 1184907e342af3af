using Microsoft.Extensions.Logging;
using MiniVmm.Agent.Modules;
using MiniVmm.Devices.Host;

namespace MiniVmm.Kit;

/// <summary>A kernel, and the archives that make its initramfs when laid end to end.</summary>
/// <param name="Kernel">Its path.</param>
/// <param name="Initrds">Their paths.</param>
/// <param name="Modules">What the guest's init will ask its host for.</param>
internal sealed record BootFiles(string Kernel, IReadOnlyList<string> Initrds, ModuleSource? Modules = null);

/// <summary>All that a guest boots from. Each part is built when it is first needed, and then cached.</summary>
internal sealed partial class GuestKit
{
    private const string Archive = "initramfs.cpio";
    private const string GuestModules = "guest";
    private const string LabModules = "lab";
    private const string KitSeries = KernelName.KitSeries;

    private static readonly Task<string?> None = Task.FromResult<string?>(null);

    private readonly ILogger _log;
    private readonly KitCache _cache;
    private string _guestSeries = KitSeries;

    public GuestKit(ILogger log, string? folder = null)
        : this(log, KitFolders.Find(folder))
    {
    }

    public GuestKit(ILogger log, KitFolders folders)
    {
        _log = log;
        Folder = folders.Writable;
        _cache = new KitCache(Folder, log, folders.ReadOnly);
        Fetched = new FetchCache(Folder, _cache, log);
    }

    /// <summary>Where parts are built. It need not exist while other folders have them all.</summary>
    public string Folder { get; }

    /// <summary>Keeps the kernels and the roots that came from packages, addresses and images.</summary>
    public FetchCache Fetched { get; }

    /// <summary>Those of Debian's kernels that the kit has, each with the name that it was asked for by.</summary>
    public IEnumerable<(string Name, string Release)> CachedKernels => KernelName.LongLived
        .Concat(_cache.AllOf(KitPart.OtherKernels).Select(path => Path.GetFileName(path)[(KitPart.OtherKernels.Length + 1)..]).Order(StringComparer.Ordinal))
        .Distinct()
        .Where(name => _cache.Has(KitPart.KernelOf(name)))
        .Select(name => (name, ReleaseOf(name)));

    /// <summary>The folder with the kernel that this kit last fetched or found for a guest, or else with its own.</summary>
    public string BootFolder => Path.GetDirectoryName(FolderOf(_guestSeries))!;

    /// <summary>Whether <see cref="BuildAsync"/> has nothing left to do.</summary>
    public bool IsBuilt => _cache.Has(KitPart.Kernel) && PartsOf(KitSeries).All(_cache.Has);

    /// <summary>Refuses modules that do not suit the kernel, and writes nothing.</summary>
    public static void Check(string? kernel, string? modules)
    {
        if (modules is not null && KernelName.IsSeries(kernel))
        {
            throw new MiniVmmException($"Linux {kernel} comes with its own modules. Leave out --modules, or give --kernel a file.");
        }

        if (modules is not null && !KernelName.IsFetched(kernel))
        {
            UserKernel.Find(kernel ?? throw new MiniVmmException("Modules were named without their kernel. Add --kernel, or leave out --modules."), modules);
        }
    }

    public async Task BuildAsync(CancellationToken cancellation)
    {
        await KernelAsync(cancellation).ConfigureAwait(false);
        await Task.WhenAll(PrepareSeriesAsync(KitSeries, pollingDriver: true, cancellation), LabArchivesAsync(KitSeries, cancellation)).ConfigureAwait(false);
    }

    /// <returns>The path of the kit's own kernel.</returns>
    public Task<string> KernelAsync(CancellationToken cancellation) => FetchAsync(KitSeries, cancellation);

    /// <returns>The path of the kernel that is so named, or of the kit's own for null. A kernel's own path stays as it is.</returns>
    public async Task<string> KernelAsync(string? kernel, CancellationToken cancellation)
    {
        if (kernel is null || KernelName.IsSeries(kernel))
        {
            return await FetchAsync(_guestSeries = kernel ?? KitSeries, cancellation).ConfigureAwait(false);
        }

        return (await UnpackAsync(kernel, cancellation).ConfigureAwait(false))?.Kernel ?? kernel;
    }

    /// <summary>Fetches the kernel that one of Debian's names means today, in place of the one that it meant before.</summary>
    public Task UpdateAsync(string series, CancellationToken cancellation) => _cache.ReplaceAsync(KitPart.KernelOf(series), [series], cancellation);

    /// <returns>A folder for <c>make -C</c>, to build a module for that kernel.</returns>
    public async Task<string> HeadersAsync(string? kernel, CancellationToken cancellation)
    {
        string? headers;
        if (kernel is null || KernelName.IsSeries(kernel))
        {
            await KernelAsync(kernel, cancellation).ConfigureAwait(false);
            headers = HeadersOf(_guestSeries);
        }
        else
        {
            headers = ((await UnpackAsync(kernel, cancellation).ConfigureAwait(false))?.Parts ?? UserKernel.Find(kernel, modules: null)).Headers;
        }

        if (headers is null)
        {
            string remedy = KernelName.IsSeries(kernel)
                ? "Debian no longer has them. 'minivmm kit --list' shows the kernels that have theirs"
                : "Install them, or add their package, as in --kernel image.deb,headers.deb";
            throw new MiniVmmException($"The headers of that kernel were not found. {remedy}.");
        }

        return await _cache.EnsureAsync(KitPart.Headers(RealPath.Of(headers)), [headers], cancellation).ConfigureAwait(false);
    }

    /// <summary>Assembles an initramfs for a kernel that is named in any way, or for the kit's own kernel if that is null.</summary>
    public async Task<BootFiles> PrepareAsync(string? kernel, string? modules, bool pollingDriver, CancellationToken cancellation)
    {
        if (kernel is null || KernelName.IsSeries(kernel))
        {
            Check(kernel, modules);
            return await PrepareSeriesAsync(_guestSeries = kernel ?? KitSeries, pollingDriver, cancellation).ConfigureAwait(false);
        }

        PackagedKernel? package = await UnpackAsync(kernel, cancellation).ConfigureAwait(false);
        kernel = package?.Kernel ?? kernel;
        UserKernel found = package?.PartsWith(modules) ?? UserKernel.Find(kernel, modules);
        if (found.Modules is null && _cache.Has(KitPart.Kernel) && found.Release == ReleaseOf(KitSeries))
        {
            return await PrepareSeriesAsync(KitSeries, pollingDriver, cancellation).ConfigureAwait(false) with { Kernel = kernel };
        }

        string? description = found switch
        {
            { Modules: null } or { Release: null } => null,
            _ when package is not null && modules is null => package.Entry,
            _ => found.DescribeModules(),
        };
        Task<string?> index = description is null ? None : UserIndexAsync(found, description, cancellation);
        string?[] archives = await Task.WhenAll(
            BaseAsync(cancellation),
            description is null ? None : UserModulesAsync(found, description, cancellation),
            pollingDriver ? UserDriverAsync(found, package, cancellation) : None,
            index).ConfigureAwait(false);
        return new BootFiles(kernel, [.. archives.OfType<string>()], SourceOf(found.Modules, await index.ConfigureAwait(false)));
    }

    public async Task<BootFiles> PrepareLabAsync(CancellationToken cancellation)
    {
        string series = KernelName.OfLab();
        string kernel = await FetchAsync(series, cancellation).ConfigureAwait(false);
        return new BootFiles(kernel, [.. (await LabArchivesAsync(series, cancellation).ConfigureAwait(false)).OfType<string>()]);
    }

    /// <summary>Copies the built parts that this version uses, with those of more series, into a kit that every user can read.</summary>
    /// <returns>The copy's folder of parts.</returns>
    public async Task<string> ExportAsync(string target, IEnumerable<string> moreSeries, CancellationToken cancellation)
    {
        string folder = KitFolders.PartsIn(target);
        IEnumerable<string> parts = moreSeries.Prepend(KitSeries).SelectMany(PartsOf).Where(_cache.Has).Select(_cache.PathOf).Distinct();
        DirectoryInfo work = Directory.CreateTempSubdirectory("minivmm-export-");
        try
        {
            await Recipe.RunAsync("export-kit.sh", [folder, .. parts], work.FullName, _log, cancellation).ConfigureAwait(false);
            return folder;
        }
        finally
        {
            work.Delete(recursive: true);
        }
    }

    /// <summary>Removes what other versions built, and what was built for kernels given by path. Each of Debian's kernels stays.</summary>
    /// <returns>How many parts went.</returns>
    public Task<int> PruneAsync(CancellationToken cancellation) =>
        _cache.PruneAsync([KitPart.Base, .. CachedKernels.SelectMany(kernel => PartsOf(kernel.Name))], cancellation);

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

    private static ModuleSource? SourceOf(string? modules, string? indexArchive) =>
        indexArchive is null ? null : new ModuleSource(modules!, Path.Join(Path.GetDirectoryName(indexArchive), "index"));

    private string FolderOf(string series) => _cache.PathOf(KitPart.KernelOf(series));

    private string ModulesOf(string series) => Path.Join(FolderOf(series), "modules");

    private string? HeadersOf(string series) => Path.Join(FolderOf(series), "headers") is var headers && Directory.Exists(headers) ? headers : null;

    /// <summary>Null for a kernel that is a plain file.</summary>
    private async Task<PackagedKernel?> UnpackAsync(string kernel, CancellationToken cancellation) =>
        KernelName.OriginsOf(kernel) is { } origins ? await PackagedKernel.FetchAsync(origins, Fetched, cancellation).ConfigureAwait(false) : null;

    private string ReleaseOf(string series) => File.ReadAllText(Path.Join(FolderOf(series), "release")).Trim();

    private KitPart[] PartsOf(string series)
    {
        string release = ReleaseOf(series);
        KitPart[] forGuests = [KitPart.KernelOf(series), KitPart.Base, KitPart.Modules(GuestModules, release), KitPart.ModuleIndex(release), KitPart.Driver(release)];
        return series == KitSeries ? [.. forGuests, KitPart.Modules(LabModules, release), KitPart.LabDriver(release)] : forGuests;
    }

    private async Task<string> FetchAsync(string series, CancellationToken cancellation) =>
        Path.Join(await _cache.EnsureAsync(KitPart.KernelOf(series), [series], cancellation).ConfigureAwait(false), "vmlinux");

    private async Task<BootFiles> PrepareSeriesAsync(string series, bool pollingDriver, CancellationToken cancellation)
    {
        string kernel = await FetchAsync(series, cancellation).ConfigureAwait(false);
        string release = ReleaseOf(series);
        Task<string?> index = ArchiveAsync(KitPart.ModuleIndex(release), [ModulesOf(series), release], cancellation);
        string?[] archives = await Task.WhenAll(
            BaseAsync(cancellation),
            SeriesModulesAsync(series, GuestModules, cancellation),
            pollingDriver ? SeriesDriverAsync(series, cancellation) : None,
            index).ConfigureAwait(false);
        return new BootFiles(kernel, [.. archives.OfType<string>()], SourceOf(ModulesOf(series), await index.ConfigureAwait(false)));
    }

    private Task<string?[]> LabArchivesAsync(string series, CancellationToken cancellation) => Task.WhenAll(
        BaseAsync(cancellation),
        SeriesModulesAsync(series, LabModules, cancellation),
        ArchiveAsync(KitPart.LabDriver(ReleaseOf(series)), [Path.Join(FolderOf(series), "headers"), "lab"], cancellation));

    private Task<string?> BaseAsync(CancellationToken cancellation) =>
        ArchiveAsync(KitPart.Base, !_cache.Has(KitPart.Base) && _cache.NewestOf(KitPart.Base.Kind) is { } earlier ? [Path.Join(earlier, Archive)] : [], cancellation);

    private Task<string?> SeriesModulesAsync(string series, string list, CancellationToken cancellation) =>
        ArchiveAsync(KitPart.Modules(list, ReleaseOf(series)), [list, ModulesOf(series), ReleaseOf(series), "unsigned"], cancellation);

    /// <summary>The kit's own kernel must have its driver. Any other can do without.</summary>
    private Task<string?> SeriesDriverAsync(string series, CancellationToken cancellation)
    {
        if (!KernelName.TakesPollingDriver(ReleaseOf(series)))
        {
            LogStockDriver(_log, $"the polling driver does not support Linux {series}");
            return None;
        }

        var part = KitPart.Driver(ReleaseOf(series));
        if (series == KitSeries)
        {
            return ArchiveAsync(part, [Path.Join(FolderOf(series), "headers")], cancellation);
        }

        if (HeadersOf(series) is not { } headers)
        {
            LogStockDriver(_log, $"Debian no longer has the headers of Linux {ReleaseOf(series)}");
            return None;
        }

        return OptionalDriverAsync(part, [headers], cancellation);
    }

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

    private Task<string?> UserDriverAsync(UserKernel kernel, PackagedKernel? package, CancellationToken cancellation)
    {
        if (kernel.Headers is null)
        {
            LogStockDriver(_log, "its headers were not found");
            return None;
        }

        KitPart part = KitPart.Driver(kernel.DescribeHeaders()).ForUserKernel();
        if (package is not null && !_cache.Has(part) && !Tool.IsInstalled("bwrap"))
        {
            string remedy = Distribution.Here.Remedy("bubblewrap").TrimEnd('.');
            LogStockDriver(_log, $"a package's headers hold programs, which are run only in bubblewrap's sandbox. {remedy}");
            return None;
        }

        return OptionalDriverAsync(part, package is null ? [kernel.Headers] : [kernel.Headers, "fenced", package.Files], cancellation);
    }

    private async Task<string?> OptionalDriverAsync(KitPart part, string[] arguments, CancellationToken cancellation)
    {
        try
        {
            return await ArchiveAsync(part, arguments, cancellation).ConfigureAwait(false);
        }
        catch (MiniVmmException failure)
        {
            LogStockDriver(_log, $"the polling driver does not build against {arguments[0]} (--verbose shows why)");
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
