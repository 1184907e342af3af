using System.Text.Json;
using Microsoft.Extensions.Logging;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Config;

/// <summary>What a Firecracker configuration file asks for.</summary>
/// <param name="Options">The machine.</param>
/// <param name="Unsupported">Settings of Firecracker's that the file uses and MiniVmm lacks.</param>
internal sealed record FirecrackerConfig(VmOptions Options, IReadOnlyList<string> Unsupported)
{
    private const string KernelKey = "boot-source.kernel_image_path", InitrdKey = "boot-source.initrd_path";

    private IReadOnlyList<(string Key, string? Path)> Images { get; init; } = [];

    /// <summary>Also checks the files that it names, but for a kernel or an initrd that the caller has another of.</summary>
    public static VmOptions Load(string path, string? otherKernel, string? otherInitrd, ILogger log)
    {
        try
        {
            FirecrackerConfig config = Parse(ReadStart(path));
            RequireFile(KernelKey, otherKernel is null ? config.Options.Kernel : null);
            RequireFile(InitrdKey, otherInitrd is null ? config.Options.Initrd : null);
            foreach ((string key, string? image) in config.Images)
            {
                RequireFile(key, image);
            }

            if (config.Unsupported.Count > 0)
            {
                log.IgnoringSettings(path, string.Join(", ", config.Unsupported));
            }

            return config.Options;
        }
        catch (MiniVmmException fault)
        {
            throw new MiniVmmException($"Config file '{path}': {fault.Message}");
        }
    }

    /// <summary>Opens no file, and throws nothing but <see cref="MiniVmmException"/>.</summary>
    public static FirecrackerConfig Parse(ReadOnlySpan<byte> bytes)
    {
        using JsonDocument document = ConfigText.Parse(bytes);
        var file = new ConfigSection(document.RootElement, "");
        var unsupported = new List<string>();
        var options = new VmOptions();
        if (file.Section("boot-source") is { } boot)
        {
            options = WithBootSource(options, boot);
        }

        if (file.Section("machine-config") is { } machine)
        {
            options = WithMachine(options, machine, unsupported);
        }

        if (file.Section("entropy") is { } entropy)
        {
            options = options with { Rng = true };
            unsupported.AddRange(entropy.InUse("rate_limiter"));
            entropy.RefuseUnknownKeys();
        }

        ConfigSection[] drives = [.. file.Sections("drives")];
        DiskSpec[] disks = [.. drives.Select(drive => DiskOf(drive, unsupported))];

        // Firecracker makes the root drive /dev/vda, wherever it stands in the list.
        options = options with { Disks = [.. disks.OrderBy(disk => !disk.Root)] };
        unsupported.AddRange(file.InUse("network-interfaces", "vsock", "balloon", "pmem", "memory-hotplug", "cpu-config", "mmds-config", "logger", "metrics"));
        file.RefuseUnknownKeys();
        return new FirecrackerConfig(options, unsupported) { Images = [.. drives.Zip(disks, (drive, disk) => (drive.PathOf("path_on_host"), disk.Path))] };
    }

    private static void RequireFile(string key, string? path)
    {
        if (path is null)
        {
            return;
        }

        using Descriptor? file = Descriptor.TryOpen(path, O_RDONLY | O_NONBLOCK);
        if (file is null || (file.Status().st_mode & S_IFMT) == S_IFDIR)
        {
            string origin = path.StartsWith('/') ? "" : " A relative one starts at the current folder.";
            throw new MiniVmmException($"{key} names '{path}': {Errno.Describe(file is null ? Errno.Last : EISDIR)}. Correct the path.{origin}");
        }
    }

    /// <summary>Reads one byte past the limit and no more, since the path may be an endless device.</summary>
    private static ReadOnlySpan<byte> ReadStart(string path)
    {
        using Descriptor file = Descriptor.TryOpen(path, O_RDONLY) ?? throw Unreadable(Errno.Last);
        byte[] bytes = GC.AllocateUninitializedArray<byte>(ConfigText.MaxBytes + 1);
        int length = 0;
        for (int count; (count = file.Read(bytes.AsSpan(length))) != 0;)
        {
            length += count > 0 ? count : throw Unreadable(-count);
        }

        return bytes.AsSpan(0, length);
    }

    private static MiniVmmException Unreadable(int errno) => new($"{Errno.Describe(errno)}. Name a Firecracker JSON file that you can read.");

    private static VmOptions WithBootSource(VmOptions options, ConfigSection boot)
    {
        options = options with
        {
            Kernel = boot.Text("kernel_image_path"),
            Initrd = boot.Text("initrd_path") is { Length: > 0 } initrd ? initrd : null,
            CommandLine = boot.Text("boot_args") ?? "",
        };
        boot.RefuseUnknownKeys();
        return options;
    }

    private static VmOptions WithMachine(VmOptions options, ConfigSection machine, List<string> unsupported)
    {
        options = options with
        {
            Cpus = machine.Count("vcpu_count") ?? options.Cpus,
            MemoryBytes = machine.Count("mem_size_mib") * Sizes.MiB ?? options.MemoryBytes,
            Gdb = machine.Text("gdb_socket_path") is { Length: > 0 } socket ? Path.Join(socket.Contains('/') ? "" : ".", socket) : null,
            Placement = new() { HugePages = machine.Choice("huge_pages", "None", "2M", "Transparent") == "2M" },
        };
        unsupported.AddRange(machine.InUse("smt", "ht_enabled", "track_dirty_pages", "cpu_template"));
        machine.RefuseUnknownKeys();

        // Firecracker always waits for its debugger.
        return options with { GdbWait = options.Gdb is not null };
    }

    private static DiskSpec DiskOf(ConfigSection drive, List<string> unsupported)
    {
        string? path = drive.Text("path_on_host");
        DiskSpec disk = DiskSpec.File(path ?? "") with
        {
            Root = drive.Switch("is_root_device"),
            ReadOnly = drive.Switch("is_read_only"),
            Engine = drive.Choice("io_engine", "Sync", "Async") == "Sync" ? StorageEngine.Sync : StorageEngine.Auto,
        };

        // The id only names a drive in Firecracker's API, and flushes are honoured under either cache type.
        _ = drive.Text("drive_id");
        _ = drive.Choice("cache_type", "Unsafe", "Writeback");
        unsupported.AddRange(drive.InUse("partuuid", "rate_limiter", "socket"));
        drive.RefuseUnknownKeys();
        return path is not null
            ? disk
            : throw new MiniVmmException($"{drive.PathOf("path_on_host")} is missing. Name the drive's image there: a vhost-user \"socket\" is not supported.");
    }
}
