using MiniVmm.Features;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Guests;

/// <summary>A guest that has the benchmark's folder at <see cref="Mount"/>. The folder is in the host's RAM, and all guests get the same one.</summary>
internal abstract record ShareSetup
{
    public const string Mount = "/share";
    public const string LargeFile = "large";
    public const int LargeMiB = 16;

    /// <summary>Of QEMU's devices.</summary>
    protected const string Tag = "bench";

    public static string FolderOf(Testbed testbed) => testbed.InMemory("share");

    /// <summary>Boots it, unless it is running already.</summary>
    public Task<BenchGuest> KeepAsync(Testbed testbed, CancellationToken cancellation) => testbed.KeepAsync(this, async () =>
    {
        string folder = FolderOf(testbed);
        if (!Directory.Exists(folder))
        {
            Directory.CreateDirectory(folder);
            await HostTool.RunAsync([HostTool.Locate("tar"), "-xf", testbed.Plan.ShareArchive!, "--no-same-owner", "-C", folder], cancellation);
            Testbed.Filled(Path.Join(folder, LargeFile), LargeMiB);
        }

        return await BootAsync(testbed, folder, cancellation);
    });

    protected abstract Task<BenchGuest> BootAsync(Testbed testbed, string folder, CancellationToken cancellation);

    protected static async Task<BenchGuest> MountedAsync(BenchGuest guest, string options, CancellationToken cancellation)
    {
        try
        {
            await guest.RunScriptAsync($"mkdir {Mount}; mount {options} {Tag} {Mount}", cancellation);
            return guest;
        }
        catch
        {
            await guest.DisposeAsync();
            throw;
        }
    }
}

internal sealed record MiniVmmShare : ShareSetup
{
    protected override async Task<BenchGuest> BootAsync(Testbed testbed, string folder, CancellationToken cancellation) =>
        await MiniVmmGuest.BootAsync(testbed.Plan, new VmOptions { Shares = [new ShareSpec(folder) { GuestPath = Mount }] }, CoreSplit.For(1), cancellation);
}

/// <summary>As for a kernel that has no virtio-fs. A config beside a link to the benchmark's kernel says so.</summary>
internal sealed record MiniVmmNinePShare : ShareSetup
{
    protected override async Task<BenchGuest> BootAsync(Testbed testbed, string folder, CancellationToken cancellation)
    {
        var kit = new GuestKit(Progress.Log);
        string kernel = Path.GetFullPath(await kit.KernelAsync(testbed.Plan.Kernel, cancellation));
        BootFiles files = await kit.PrepareAsync(testbed.Plan.Kernel, modules: null, pollingDriver: true, cancellation);
        string config = ConfigFiles.FindConfig(kernel, files.Modules?.Modules)?.Path
            ?? throw new MiniVmmException($"No config was found for {kernel}, so 9p cannot be measured on it. Put its .config beside it.");
        await File.WriteAllLinesAsync(
            testbed.InMemory("config-9p"),
            File.ReadLines(config).Where(line => !line.StartsWith("CONFIG_VIRTIO_FS=", StringComparison.Ordinal)),
            cancellation);
        string link = testbed.InMemory("vmlinux-9p");
        File.Delete(link);
        File.CreateSymbolicLink(link, kernel);

        var options = new VmOptions { Shares = [new ShareSpec(folder) { GuestPath = Mount }] };
        MiniVmmGuest guest = await MiniVmmGuest.BootAsync(testbed.Plan with { Kernel = link }, options, CoreSplit.For(1), cancellation);
        try
        {
            await guest.RunScriptAsync($"grep -q ' {Mount} 9p ' /proc/mounts", cancellation);
            return guest;
        }
        catch
        {
            await guest.DisposeAsync();
            throw;
        }
    }
}

/// <param name="Cache">9p's mode. It has none that keeps names for a second: <c>mmap</c> keeps none, and <c>loose</c> keeps all for good.</param>
/// <param name="Pinned">As MiniVmm is.</param>
internal sealed record NinePShare(string Cache, bool Pinned) : ShareSetup
{
    protected override async Task<BenchGuest> BootAsync(Testbed testbed, string folder, CancellationToken cancellation)
    {
        string[] device = ["-fsdev", $"local,id=folder,security_model=none,path={HostTool.QemuValue(folder)}", "-device", $"virtio-9p-device,fsdev=folder,mount_tag={Tag}"];
        QemuGuest guest = await QemuGuest.BootAsync(new QemuSetup(Pinned: Pinned) { Disks = [] }, testbed, cancellation, device);

        // The largest message that Linux's virtio transport for 9p takes.
        return await MountedAsync(guest, $"-t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache={Cache}", cancellation);
    }
}

/// <summary>With <c>cache=auto</c>, which like MiniVmm keeps names and attributes for a second, and writes through.</summary>
/// <param name="Pinned">As MiniVmm is, with the daemon on the I/O cores.</param>
internal sealed record VirtiofsdShare(bool Pinned) : ShareSetup
{
    private const string Program = "/usr/lib/qemu/virtiofsd";

    /// <summary>It insists on leaving a file under /run, so it gets a /run of its own.</summary>
    private const string WithOwnRun = """mount -t tmpfs none /run; exec "$@" """;

    public static string Locate() => File.Exists(Program)
        ? Program
        : throw new MiniVmmException($"{Program} is missing. Run: sudo apt-get install qemu-system-common (on Debian 13, virtiofsd)");

    /// <summary>Returns once the daemon listens. <paramref name="prefix"/> is a command that runs it, or nothing.</summary>
    public static async Task<HostTool> StartDaemonAsync(string socket, string folder, string cache, string[] prefix, CancellationToken cancellation)
    {
        HostTool daemon = await HostTool.StartAsync(
        [
            .. prefix,
            "unshare", "--mount", .. Environment.IsPrivilegedProcess ? [] : (string[])["--map-root-user"], "sh", "-ec", WithOwnRun, "sh",
            Locate(), $"--socket-path={socket}", "-o", $"source={folder}", "-o", $"cache={cache}", "-o", "sandbox=chroot",
        ]);
        try
        {
            await daemon.WaitForSocketAsync(socket, cancellation);
            return daemon;
        }
        catch
        {
            await daemon.DisposeAsync();
            throw;
        }
    }

    protected override async Task<BenchGuest> BootAsync(Testbed testbed, string folder, CancellationToken cancellation)
    {
        string socket = testbed.InMemory(Path.GetRandomFileName());
        HostTool daemon = await StartDaemonAsync(socket, folder, "auto", Pinned ? CoreSplit.For(1)?.OnIoCores ?? [] : [], cancellation);
        string[] device =
        [
            "-object", $"memory-backend-memfd,id=ram,size={GuestSetup.MemoryMiB}M,share=on", "-machine", "memory-backend=ram",
            "-chardev", $"socket,id=daemon,path={socket}", "-device", $"vhost-user-fs-device,chardev=daemon,tag={Tag}",
        ];
        QemuGuest guest;
        try
        {
            guest = await QemuGuest.BootAsync(new QemuSetup(Pinned: Pinned) { Disks = [] }, testbed, cancellation, device);
        }
        catch
        {
            await daemon.DisposeAsync();
            throw;
        }

        guest.Daemon = daemon;
        return await MountedAsync(guest, "-t virtiofs", cancellation);
    }
}
