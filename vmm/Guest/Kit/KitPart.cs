namespace MiniVmm.Kit;

/// <summary>One folder of the kit, and how to make it.</summary>
/// <param name="Kind">The start of the folder's name.</param>
/// <param name="Recipe">The script in <c>images</c> that fills the folder, which is its first argument.</param>
/// <param name="Sources">The other embedded files that it reads, by the starts of their paths.</param>
/// <param name="Origin">Identifies whatever else it reads.</param>
internal sealed record KitPart(string Kind, string Recipe, IReadOnlyList<string> Sources, string Origin = "")
{
    public const string OtherKernels = "debian";

    private const string FindModules = "images/find-modules.sh", Kbuild = "images/kbuild.sh";

    /// <summary>It changes with any input, so a folder never has to change.</summary>
    public string Name { get; private init; } = $"{Kind}-{KitSources.Digest([$"images/{Recipe}", "images/recipe.sh", .. Sources], Origin)}";

    /// <summary>A kernel is a download, and stays good whatever becomes of its recipe. So it keeps the name that it has in every stored kit.</summary>
    public static KitPart Kernel { get; } = new("kernel", "fetch-kernel.sh", []) { Name = "kernel-09fcc069980a9750" };

    public static KitPart Base { get; } = new("base", "pack-base.sh", ["guestkit/init/", "guestkit/include/minivmm_channel.h", "images/rootfs/"]);

    /// <summary>The long-lived series stay for good. All others are of one kind, of which the oldest make way.</summary>
    public static KitPart KernelOf(string name) => name switch
    {
        KernelName.KitSeries => Kernel,
        _ when KernelName.LongLived.Contains(name) => Kernel with { Kind = $"linux-{name}", Name = $"linux-{name}" },
        _ => Kernel with { Kind = OtherKernels, Name = $"{OtherKernels}-{name}" },
    };

    public static KitPart Headers(string kernel) => new("headers", "wrap-headers.sh", [Kbuild], kernel);

    public static KitPart Modules(string list, string kernel) => new($"{list}-modules", "pack-modules.sh", [FindModules, $"images/modules/{list}.txt"], kernel);

    public static KitPart ModuleIndex(string kernel) => new("module-index", "index-modules.sh", [FindModules], kernel);

    public static KitPart Driver(string kernel) => new("driver", "build-driver.sh", [Kbuild, "guestkit/driver/", "guestkit/transport/", "guestkit/poller/", "guestkit/include/"], kernel);

    public static KitPart LabDriver(string kernel) => new("lab-driver", "build-driver.sh", [Kbuild, "guestkit/lab/"], kernel);

    /// <summary>A kind of its own, so that a user's many kernels never push the kit's part out of the cache.</summary>
    public KitPart ForUserKernel() => new($"user-{Kind}", Recipe, Sources, Origin);
}
