using System.Diagnostics.CodeAnalysis;
using MiniVmm.Devices.Host;
using MiniVmm.Plans;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>What may stand for a kernel's path where no file has that name: a series that the kit can fetch, or <c>host</c>.</summary>
internal static class KernelName
{
    public const string KitSeries = "6.12";
    private const string Host = "host";

    private static readonly string[][] Series = KitSources.ReadTable("images/kernels.txt");

    public static IEnumerable<string> Known => Series.Select(row => row[0]).Append(Host);

    public static bool IsSeries([NotNullWhen(true)] string? kernel) => Array.Exists(Series, row => row[0] == kernel) && !File.Exists(kernel);

    public static bool TakesPollingDriver(string series) => Array.Exists(Series, row => row[0] == series && row[2] == "polling");

    /// <summary>Turns <c>host</c> into what it stands for, and refuses a name that is not known. It writes nothing.</summary>
    public static string? Resolve(string? kernel, HostQuirks host) => kernel switch
    {
        null or "" => kernel,
        _ when kernel.Contains('/') || File.Exists(kernel) || IsSeries(kernel) => kernel,
        Host when host.HasRemoteFiles => KitSeries,
        Host => FindInstalled("/", KernelText.Read("/proc/sys/kernel/osrelease")),
        _ => throw new MiniVmmException(
            $"Cannot open the kernel '{kernel}': no file has that name, and no known kernel. Give a bzImage or a vmlinux, or one of {string.Join(", ", Known)}."),
    };

    /// <summary>Debian and Ubuntu keep it in /boot; Fedora and Arch, beside its modules.</summary>
    public static string FindInstalled(string root, string release)
    {
        string[] places = [$"usr/lib/modules/{release}/vmlinuz", $"lib/modules/{release}/vmlinuz", $"boot/vmlinuz-{release}", $"boot/vmlinux-{release}"];
        string[] found = [.. places.Select(place => Path.Join(root, place)).Where(File.Exists)];
        return Array.Find(found, file => Syscall.access(file, AccessModes.R_OK) == 0) ?? throw new MiniVmmException(found is [var first, ..]
            ? $"You may not read the running kernel, {first}. Run: sudo chmod a+r {first}"
            : $"The running kernel, {release}, is in neither /boot nor /lib/modules, as in a container or after an upgrade. Give --kernel its file, or a series such as {KitSeries}.");
    }
}
