using MiniVmm.Devices.Host;

namespace MiniVmm.Checkpoints;

internal sealed record StoredShare(string HostPath, string? GuestPath, bool ReadOnly);

internal sealed record StoredPort(int GuestPort, bool Udp);

/// <summary>The options that shape a machine, and so have to be the same in a guest that goes on from its checkpoint.</summary>
internal sealed record StoredMachine(
    string? Kernel,
    string? Modules,
    string CommandLine,
    int Cpus,
    bool Nested,
    long MemoryBytes,
    string[] Disks,
    StoredShare[] Shares,
    string? Root,
    string? User,
    string? Init,
    bool Rng,
    NetworkAccess Network,
    StoredPort[] Ports,
    IoMode Io,
    LabUse Lab)
{
    /// <summary>With whole paths, since the next guest may start in another folder.</summary>
    public static StoredMachine Of(VmOptions options, LabUse lab) => new(
        Path.Exists(options.Kernel) ? HostFiles.FullPath(options.Kernel) : options.Kernel,
        options.Modules is null ? null : HostFiles.FullPath(options.Modules),
        options.CommandLine,
        options.Cpus,
        options.Nested,
        options.MemoryBytes,
        [.. options.Disks.Select(disk => $"{(disk.Path is null ? disk : disk with { Path = HostFiles.FullPath(disk.Path) })}")],
        [.. options.Shares.Select(share => new StoredShare(HostFiles.FullPath(share.HostPath), share.GuestPath, share.ReadOnly))],
        options.Root is null ? null : HostFiles.FullPath(options.Root),
        options.User,
        options.Init,
        options.Rng,
        options.Network,
        [.. options.Ports.Select(port => new StoredPort(port.GuestPort, port.Udp))],
        options.Io,
        lab);

    /// <summary>Refuses options that would shape the machine anew.</summary>
    public static void RequireUnshaped(VmOptions given)
    {
        var usual = new VmOptions();
        (bool IsGiven, string Option)[] options =
        [
            (given.Kernel is not null, "--kernel"),
            (given.Modules is not null, "--modules"),
            (given.Modprobe.Count > 0, "--modprobe"),
            (given.Initrd is not null, "--initrd"),
            (given.CommandLine != usual.CommandLine, "--cmdline"),
            (given.Cpus != usual.Cpus, "--cpus"),
            (given.Nested != usual.Nested, "--no-nested"),
            (given.MemoryBytes != usual.MemoryBytes, "--memory"),
            (given.Disks.Count > 0, "--disk"),
            (given.Shares.Count > 0, "--share"),
            (given.Root is not null, "--root"),
            (given.Init is not null, "--init"),
            (given.Rng, "--rng"),
            (given.Network != usual.Network, "--net"),
            (given.Links.Count > 0, "--link"),
            (given.Io != usual.Io, "--io"),
            (given.Placement.HugePages, "--huge-pages"),
        ];
        if (options.FirstOrDefault(option => option.IsGiven).Option is { } name)
        {
            throw new MiniVmmException($"A guest from a checkpoint has that checkpoint's machine, so it cannot take {name}. Leave out one or the other.");
        }
    }

    public VmOptions ApplyTo(VmOptions given, string folder) => given with
    {
        From = null,
        CheckpointFolder = folder,
        Kernel = Kernel,
        Modules = Modules,
        CommandLine = CommandLine,
        Cpus = Cpus,
        Nested = Nested,
        MemoryBytes = MemoryBytes,
        Disks = [.. Disks.Select(DiskSpec.Parse).Select((disk, index) => CheckpointWriter.NeverChanges(disk) ? disk : CheckpointWriter.Successor(disk, folder, index))],
        Shares = [.. Shares.Select(share => new ShareSpec(share.HostPath) { GuestPath = share.GuestPath, ReadOnly = share.ReadOnly })],
        Root = Root,
        User = given.User ?? User,
        Init = Init,
        Rng = Rng,
        Network = Network,
        Ports = PublishAs(given.Ports),
        Io = Io,
        Lab = Lab,
    };

    /// <summary>The guest watches the ports that it was started with, in their order. Each takes a free one of the host's unless it is given.</summary>
    private PortSpec[] PublishAs(IReadOnlyList<PortSpec> given)
    {
        List<PortSpec> unused = [.. given];
        List<PortSpec> ports = [];
        foreach ((int guestPort, bool udp) in Ports)
        {
            PortSpec port = unused.Find(each => (each.GuestPort, each.Udp) == (guestPort, udp)) ?? new PortSpec(guestPort) { Udp = udp };
            unused.Remove(port);
            ports.Add(port);
        }

        return unused is [var extra, ..]
            ? throw new MiniVmmException($"The checkpoint's guest did not publish port {extra.GuestPort} in that way. Publish it before you take the checkpoint.")
            : [.. ports];
    }
}
