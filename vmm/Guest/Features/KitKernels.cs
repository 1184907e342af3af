using MiniVmm.Kit;

namespace MiniVmm.Features;

/// <summary>Tells what a kernel has from the files that the kit gives its guest.</summary>
internal static class KitKernels
{
    private const string CacheFolder = "kernel-configs";

    /// <param name="kit">Has the cache.</param>
    /// <param name="files">What the guest boots from.</param>
    /// <param name="namedModules">The user's folder of modules, if any.</param>
    /// <param name="hasOwnInitramfs">Whether the user's initramfs takes the place of the kit's.</param>
    public static KernelConfig ConfigOf(GuestKit kit, BootFiles files, string? namedModules, bool hasOwnInitramfs)
    {
        string cache = Path.Join(kit.Folder, CacheFolder);
        string? modules = files.Modules?.Modules ?? KeptBeside(files.Kernel) ?? UserKernel.Find(files.Kernel, namedModules).Modules;
        return hasOwnInitramfs
            ? KernelConfig.FindForOwnInitramfs(files.Kernel, modules, cache)
            : KernelConfig.Find(files.Kernel, modules, cache);

        // The kit's own kernels have such a link.
        string? KeptBeside(string kernel)
        {
            string folder = Path.GetDirectoryName(Path.GetFullPath(kernel))!;
            return hasOwnInitramfs && File.Exists($"{folder}/release") ? $"{folder}/modules" : null;
        }
    }
}
