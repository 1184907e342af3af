using System.Text;
using MiniVmm.Bench.Guests;
using MiniVmm.Kit;

namespace MiniVmm.Bench.Jobs;

/// <summary>
/// What one would use with no KVM: plain QEMU emulates the same kernel, with the host's root under an overlay.
/// Its time holds its boot, and ends with the job: it is spared the power-off.
/// </summary>
/// <param name="Load">What else the host does.</param>
/// <param name="UsesVirtiofsd">Or else 9p. Either caches all that it has seen for good, which is its fastest setting.</param>
internal sealed record QemuJobs(HostLoad Load, bool UsesVirtiofsd) : JobContender(UsesVirtiofsd ? WithVirtiofsd : Plain, Load)
{
    public const string Plain = "plain QEMU";
    public const string WithVirtiofsd = "QEMU with virtiofsd";

    private const string Done = "job-done";

    private string MountHost => UsesVirtiofsd
        ? "modprobe -a virtiofs overlay; mount -t virtiofs host /host"
        : "modprobe -a 9pnet_virtio 9p overlay; mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose host /host";

    protected override Task PrepareAsync(Testbed testbed, CancellationToken cancellation) => StageAsync(testbed, cancellation);

    protected override async Task RunAsync(Job job, string folder, Testbed testbed, CancellationToken cancellation)
    {
        BootFiles boot = await StageAsync(testbed, cancellation);
        string socket = testbed.InMemory(Path.GetRandomFileName());
        await using HostTool? daemon = UsesVirtiofsd ? await VirtiofsdShare.StartDaemonAsync(socket, "/", "always", [], cancellation) : null;

        // The kernel's command line has no way to quote a quotation mark.
        string script = Convert.ToBase64String(Encoding.UTF8.GetBytes(ScriptFor(job, folder)));
        await using HostTool qemu = await HostTool.StartAsync(
        [
            HostTool.Locate(HostTool.Qemu), "-accel", "tcg", "-cpu", "max", "-m", $"{GuestSetup.MemoryMiB}M",
            "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio",
            "-kernel", boot.Kernel, "-initrd", boot.Initrds.Single(),
            "-append", $"console=ttyS0 quiet panic=-1 rdinit=/bin/sh -- -c \"echo {script} | base64 -d | sh -e\"",
            .. HostDevice(socket),
        ]);
        await qemu.WaitForLineAsync(Done, cancellation);
    }

    private static string Quoted(string word) => $"'{word.Replace("'", @"'\''", StringComparison.Ordinal)}'";

    private string ScriptFor(Job job, string folder) => $"""
        mount -t proc proc /proc; mkdir /host /rw /new; {MountHost}
        mount -t tmpfs rw /rw; mkdir /rw/upper /rw/work
        mount -t overlay -o lowerdir=/host,upperdir=/rw/upper,workdir=/rw/work root /new
        mount -t devtmpfs dev /new/dev; mount -t proc proc /new/proc
        folder={Quoted(folder)}; mount --bind "/host$folder" "/new$folder"
        chroot /new /usr/bin/{string.Join(' ', job.CommandIn(folder).Select(Quoted))} </new/dev/null
        echo; echo {Done}; sleep 1000
        """;

    private string[] HostDevice(string socket) => UsesVirtiofsd
        ?
        [
            "-object", $"memory-backend-memfd,id=ram,size={GuestSetup.MemoryMiB}M,share=on", "-machine", "memory-backend=ram",
            "-chardev", $"socket,id=daemon,path={socket}", "-device", "vhost-user-fs-pci,chardev=daemon,tag=host",
        ]
        : ["-virtfs", "local,path=/,mount_tag=host,security_model=none,multidevs=remap"];

    /// <summary>The lab's initramfs has the modules for 9p, and a guest's those for virtio-fs.</summary>
    private async Task<BootFiles> StageAsync(Testbed testbed, CancellationToken cancellation)
    {
        if (UsesVirtiofsd)
        {
            return await QemuGuest.StageAsync(testbed, withFio: false, cancellation);
        }

        BootFiles lab = await new GuestKit(Progress.Log).PrepareLabAsync(cancellation);
        return lab with { Initrds = [QemuGuest.Join(lab.Initrds, testbed.InMemory("initrd-9p"))] };
    }
}
