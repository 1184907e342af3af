using System.Globalization;
using System.Runtime.Intrinsics.X86;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.NetStack;
using MiniVmm.Kit;
using MiniVmm.Kvm;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Doctor;

/// <summary>The doctor's questions to the host.</summary>
internal static class HostChecks
{
    /// <summary>A guest with many vCPUs and disks holds a few descriptors for each of their queues.</summary>
    private const long AmpleOpenFiles = 4096;

    private const long AmpleAioRequests = 4096;

    private static readonly (string File, string Package)[] KitPrograms =
    [
        ("apt-get", "apt"), ("bash", "bash"), ("cpio", "cpio"), ("depmod", "kmod"), ("dpkg-deb", "dpkg"), ("gcc", "gcc"), ("make", "make"),
        ("objcopy", "binutils"), ("setpriv", "util-linux"), ("xz", "xz-utils"), ("zstd", "zstd"),
    ];

    public static Finding Kvm() => KvmSupport.Probe() is { } obstacle
        ? new("KVM", false, obstacle)
        : new("KVM", true, "You have permission to open /dev/kvm, and the CPU has VMX or SVM.");

    public static Finding Nesting(bool hasKvm)
    {
        bool isVirtual = (X86Base.CpuId(1, 0).Ecx & (1 << 31)) != 0;
        return (isVirtual, hasKvm) switch
        {
            (false, _) => new("nesting", true, "This host is not a VM, so guests are not nested."),
            (true, true) => new("nesting", true, "This host is a VM that allows nested guests. Each exit costs more, so polling gains more."),
            (true, false) => new("nesting", false, "This host is a VM. Its hypervisor must pass VMX or SVM on: under KVM, load kvm_intel or kvm_amd with nested=1 and use '-cpu host'."),
        };
    }

    public static Finding Network() => LibSlirp.IsInstalled
        ? new("network", true, "libslirp is there, for --net and --publish.")
        : new("network", false, $"libslirp is missing, which matters only for --net and --publish. {LibSlirp.Remedy}");

    public static Finding Kit()
    {
        var kit = new GuestKit(StandardErrorLogger.Instance);
        return kit.IsBuilt
            ? new("guest kit", true, $"Built, in {kit.BootFolder}.")
            : new("guest kit", false, $"Not built yet in {kit.Folder}. Run 'minivmm kit', which needs Debian's package archive; the first guest does so too.");
    }

    public static Finding KitTools(bool hasKit)
    {
        string[] folders = [.. (Environment.GetEnvironmentVariable("PATH") ?? "").Split(':'), "/usr/sbin", "/sbin"];
        string[] missing = [.. KitPrograms.Where(tool => !Array.Exists(folders, folder => File.Exists(Path.Join(folder, tool.File)))).Select(tool => tool.Package)];
        return (missing, hasKit) switch
        {
            ([], _) => new("kit tools", true, "All that builds a kit, or fetches another kernel, is installed."),
            (_, true) => new("kit tools", true, $"Some are missing, which matters only for other kernels. {Distribution.Here.Remedy(missing)}"),
            _ => new("kit tools", false, $"Some are missing. {Distribution.Here.Remedy(missing)}"),
        };
    }

    public static Finding IoUring()
    {
        using var ring = Descriptor.TryCreateIoUring();
        return ring is null
            ? new("io_uring", false, $"Refused ({Errno.Describe(Errno.Last)}), so disks use another engine. Set the sysctl kernel.io_uring_disabled=0, or allow it in the container's seccomp profile.")
            : new("io_uring", true, "Available.");
    }

    public static Finding Aio() => (Number("/proc/sys/fs/aio-max-nr") - Number("/proc/sys/fs/aio-nr")) switch
    {
        null => new("AIO limit", false, "This kernel shows no Linux AIO, so engine=aio may fail. Leave the engine on auto."),
        < AmpleAioRequests and var free => new("AIO limit", false, $"Only {free} more requests may be set up. Raise the sysctl fs.aio-max-nr."),
        var free => new("AIO limit", true, $"{free} more requests may be set up."),
    };

    public static Finding Cores() => Environment.ProcessorCount is > 1 and int cores
        ? new("cores", true, $"{cores}, after affinity and CPU quota.")
        : new("cores", false, "Only one, so a poller must share it with the guest. Allow two or more for exitless I/O.");

    public static Finding Memory()
    {
        long bytes = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        return bytes >= 2 * new VmOptions().MemoryBytes
            ? new("memory", true, $"About {Sizes.Format(bytes)}, after the container's limit.")
            : new("memory", false, $"Only about {Sizes.Format(bytes)}. Raise the container's limit, or give guests less with --memory.");
    }

    public static Finding OpenFiles()
    {
        // The runtime has already raised the soft limit to the hard one.
        string[] columns = File.ReadLines("/proc/self/limits").First(line => line.StartsWith("Max open files", StringComparison.Ordinal)).Split(' ', StringSplitOptions.RemoveEmptyEntries);
        long limit = long.Parse(columns[3], CultureInfo.InvariantCulture);
        return limit >= AmpleOpenFiles
            ? new("open files", true, $"The limit is {limit}.")
            : new("open files", false, $"The limit of {limit} is too low for many vCPUs and disks. Raise it to {AmpleOpenFiles} with 'ulimit -n'.");
    }

    public static Finding HugePages()
    {
        long free = Number("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages") ?? 0;
        return new("huge pages", true, $"{free} are free. Only --huge-pages needs any; the sysctl vm.nr_hugepages reserves them.");
    }

    private static long? Number(string path)
    {
        using Descriptor? file = Descriptor.TryOpen(path, O_RDONLY);
        Span<byte> text = stackalloc byte[32];
        return file?.Read(text) is > 0 and int length && long.TryParse(text[..length], CultureInfo.InvariantCulture, out long number) ? number : null;
    }
}
