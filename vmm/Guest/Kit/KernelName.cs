using System.Diagnostics.CodeAnalysis;
using System.Text.RegularExpressions;
using MiniVmm.Devices.Host;
using MiniVmm.Plans;
using Mono.Unix.Native;

namespace MiniVmm.Kit;

/// <summary>What may stand for a kernel's path: a name of Debian's, a package, an address, an image or <c>host</c>. A file of the same name wins.</summary>
internal static partial class KernelName
{
    public const string KitSeries = "6.12";
    public const string Latest = "latest";
    private const string Host = "host";

    /// <summary>The series that each come from one release of Debian.</summary>
    public static string[] LongLived { get; } = [.. KitSources.ReadTable("images/kernels.txt").Select(row => row[0])];

    /// <summary>Those that are worth suggesting.</summary>
    public static IEnumerable<string> Known => [.. LongLived, Latest, Host];

    /// <summary>Whether it has the form of a name of Debian's: a series, a version, a release or <c>latest</c>.</summary>
    public static bool IsSeries([NotNullWhen(true)] string? kernel) => kernel is not null && DebianName().IsMatch(kernel) && !File.Exists(kernel);

    /// <summary>Whether the kernel's own file is known only once the kit has fetched or unpacked it.</summary>
    public static bool IsFetched([NotNullWhen(true)] string? kernel) => IsSeries(kernel) || OriginsOf(kernel) is not null;

    /// <summary>Null unless it is an image, an address, a package, or several of those two joined by commas.</summary>
    public static Origin[]? OriginsOf(string? kernel)
    {
        if (kernel is null || Path.Exists(kernel))
        {
            return kernel is not null && Package.Is(kernel) ? [new FileOrigin(kernel)] : null;
        }

        if (ImageOrigin.IsImage(kernel))
        {
            return [new ImageOrigin(kernel)];
        }

        string[] parts = kernel.Split(',');
        if (Array.TrueForAll(parts, part => WebOrigin.IsAddress(part) || Package.Is(part)))
        {
            return [.. parts.Select<string, Origin>(part => WebOrigin.IsAddress(part) ? new WebOrigin(part) : new FileOrigin(part))];
        }

        if (Array.Exists(parts, Package.Is))
        {
            string odd = parts.First(part => !WebOrigin.IsAddress(part) && !Package.Is(part));
            throw new MiniVmmException($"Cannot open the kernel's package '{odd}': it is missing, or is no .deb, .rpm or tar archive. Check its path.");
        }

        return WebOrigin.IsAddress(kernel) ? [new WebOrigin(kernel)] : null;
    }

    /// <summary>The kernel whose KVM runs the guests in the lab.</summary>
    public static string OfLab()
    {
        const string Variable = "MINIVMM_LAB_KERNEL";
        if (Environment.GetEnvironmentVariable(Variable) is not { Length: > 0 } name)
        {
            return KitSeries;
        }

        if (!IsSeries(name) || !TakesPollingDriver(name))
        {
            throw new MiniVmmException($"{Variable} is '{name}'. Name one of Debian's kernels from 6.1 on, such as 6.1 or latest, or unset it.");
        }

        return name;
    }

    /// <summary>The polling drivers need Linux 6.1.</summary>
    public static bool TakesPollingDriver(string release) =>
        !Version.TryParse(SeriesOf(release), out Version? series) || series >= new Version(6, 1);

    public static string SeriesOf(string release) => string.Join('.', release.Split('.').Take(2));

    /// <summary>Turns <c>host</c> into what it stands for, and refuses a name that is not known. It writes nothing.</summary>
    public static string? Resolve(string? kernel, HostQuirks host) => kernel switch
    {
        null or "" => kernel,
        _ when IsFetched(kernel) || kernel.Contains('/') || File.Exists(kernel) => kernel,
        Host when host.HasRemoteFiles => KitSeries,
        Host => FindInstalled("/", KernelText.Read("/proc/sys/kernel/osrelease")),
        _ => throw new MiniVmmException(
            $"Cannot open the kernel '{kernel}': no file has that name, and no known kernel. Give a bzImage, a vmlinux, a package, an address or an image, "
            + $"or a name such as {string.Join(", ", Known)}. 'minivmm kit --list' shows all the names."),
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

    /// <summary>As in 6.18, 6.18.9, 6.1.0-50, 6.1.0-0.deb11.52 and 6.18.9+deb13-cloud-amd64, but not 6.18.9.tar.</summary>
    [GeneratedRegex(@"\A(latest|[0-9]{1,3}\.[0-9]{1,3}(\.[0-9]{1,4}([+-][a-z0-9.+-]{1,48})?)?)\z")]
    private static partial Regex DebianName();
}
