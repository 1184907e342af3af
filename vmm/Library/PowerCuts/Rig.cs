using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;
using MiniVmm.Monitors;
using MiniVmm.Sharing;

namespace MiniVmm.PowerCuts;

/// <summary>What the guests that test one disk share: images that nobody may change meanwhile, and a folder for the records.</summary>
internal sealed class Rig : IDisposable
{
    private readonly DiskImage[] _images;
    private readonly string _folder;
    private int _records;
    private int _hasToldOfUse;

    private Rig(PowerCutOptions options, IReadOnlyList<DiskSpec> disks, int diskIndex, string folder)
    {
        Options = options;
        DiskIndex = diskIndex;
        _folder = folder;
        Machine = options.Machine with
        {
            Disks = [.. disks.Select(disk => disk with { Snapshot = disk is { Path: not null, ReadOnly: false } })],
            Faults = [],
        };
        Venue = Machine.Lab;
        _ = FaultOrders.Of(options.Machine.Faults, Machine.Disks);
        Workload = options.Request ?? new CallerContext(Machine.Root, Machine.User)
            .Complete(WorkingFolder.Settle(Machine, options.Workload.ToRequest()), CallerContext.OwnVariables);
        _images = DisksPlan.OpenImages(Machine.Disks, NullLogger.Instance, takeLocks: true);
        DiskSize = Array.Find(_images, image => ReferenceEquals(image.Spec, Disk))?.Size ?? Disk.Size - (Disk.Size % Disk.BlockSize);
    }

    public PowerCutOptions Options { get; }

    /// <summary>With every image a snapshot, and no fault.</summary>
    public VmOptions Machine { get; }

    /// <summary>Where the last guest ran. Once is enough to say that there is no KVM.</summary>
    public LabUse? Venue { get; private set; }

    /// <summary>The type that each guest mounts at /mnt, where the test has made the disk itself.</summary>
    public string? FileSystem { get; private init; }

    /// <summary>Null where the workload runs once, or has no input.</summary>
    public RepeatedInput? Input { get; private init; }

    public int DiskIndex { get; }

    public DiskSpec Disk => Machine.Disks[DiskIndex];

    public string DiskName => DiskNames.Of(DiskIndex);

    public long DiskSize { get; }

    public int TearBytes => Options.TearBytes ?? Math.Max(Mapping.PageSize, Disk.BlockSize);

    public CommandRequest Workload { get; }

    /// <summary>A <paramref name="fresh"/> file system comes after the user's disks, which so keep their letters.</summary>
    public static async Task<Rig> MakeAsync(PowerCutOptions options, FreshFileSystem? fresh, RepeatedInput? input, CancellationToken cancellation)
    {
        string folder = PrivateFolder.Make("record");
        try
        {
            List<DiskSpec> disks = [.. options.Machine.Disks];
            if (fresh is not null)
            {
                string image = Path.Join(folder, $"{fresh.Name}.img");
                await fresh.MakeAsync(image, options.FreshBytes, cancellation);
                disks.Add(DiskSpec.File(image));
            }

            int index = fresh is null ? disks.FindIndex(disk => !disk.Root) : disks.Count - 1;
            return new Rig(options, disks, index, folder) { FileSystem = fresh?.Name, Input = input };
        }
        catch
        {
            Directory.Delete(folder, recursive: true);
            throw;
        }
    }

    public string NewRecordFolder() => Directory.CreateDirectory(Path.Join(_folder, $"{Interlocked.Increment(ref _records)}")).FullName;

    /// <summary>Mounting takes root, whoever runs the workload.</summary>
    public CommandRequest Shell(string text) => Workload with { Arguments = CommandRequest.Of("sh", "-c", text).Arguments, User = null };

    /// <summary>The words are those of <c>guestkit/init/powercut/wrappers.h</c>.</summary>
    public CommandRequest Wrap(CommandRequest command, string wrapper, string? option) =>
        (command with { Arguments = [ByteText.Encode(option ?? "-"), .. command.Arguments] }).Under(wrapper, DiskName);

    public async Task<VirtualMachine> StartGuestAsync(DiskOrder order, CancellationToken cancellation)
    {
        VirtualMachine guest = await VirtualMachine.StartAsync(Machine with { Lab = Venue }, cancellation);
        try
        {
            Venue = guest.Options.Lab;
            await (Options.Prepare?.Invoke(guest, cancellation) ?? Task.CompletedTask);
            await guest.Monitor.OrderAsync(order, cancellation);
            return guest;
        }
        catch
        {
            await guest.CutPowerAsync();
            throw;
        }
    }

    /// <summary>It is said once, however many guests meet it.</summary>
    public void TellOfUsedGuest(string reason)
    {
        if (Interlocked.Exchange(ref _hasToldOfUse, 1) == 0)
        {
            Machine.Logger.NeedsNewGuest(reason);
        }
    }

    public void Dispose()
    {
        foreach (DiskImage image in _images)
        {
            image.Dispose();
        }
        Directory.Delete(_folder, recursive: true);
    }
}
