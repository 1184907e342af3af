using Microsoft.Win32.SafeHandles;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Launching;
using MiniVmm.Saving;
using MiniVmm.Sharing;
using static Tmds.Linux.LibC;

namespace MiniVmm.Checkpoints;

/// <summary>Saves a guest's memory, its disks and what it knows of its shares into an empty folder. The guest then goes on.</summary>
internal sealed class CheckpointWriter(RunningGuest guest, string folder)
{
    private static readonly TimeSpan RenewalPatience = TimeSpan.FromMinutes(1);

    private VmOptions Options => guest.Launch.Options;

    /// <summary>Such a disk is not copied.</summary>
    public static bool NeverChanges(DiskSpec disk) => disk.IsNull || disk.ReadOnly;

    /// <summary>The disk that takes the place of one that was copied, in a guest that starts from the folder.</summary>
    public static DiskSpec Successor(DiskSpec disk, string folder, int index) => DiskSpec.File(FrozenMachine.DiskFile(folder, index)) with
    {
        Snapshot = true,
        RawFormat = true,
        Root = disk.Root,
        QueueCount = disk.QueueCount,
        QueueSize = disk.QueueSize,
        BlockSize = disk.BlockSize,
        Serial = disk.Serial,
        Engine = disk.Engine,
    };

    public static void RefuseUnfit(Launch launch)
    {
        if (launch.Options.Gdb is not null)
        {
            throw new MiniVmmException("A guest with a debugger cannot be checkpointed, since its memory may hold breakpoints. Leave out --gdb, or VmOptions.Gdb.");
        }

        if (launch.Options.Links.Count > 0)
        {
            throw new MiniVmmException("A guest on a link cannot be checkpointed, since its copies would share one address. Leave out --link, or VmOptions.Links.");
        }

        if (launch.Shares.Servers.Count > 0 && launch.KernelConfig.SharesNeedNineP)
        {
            throw new MiniVmmException("A guest whose folders come over 9p cannot be checkpointed. Use a kernel with CONFIG_VIRTIO_FS, or copy the files in.");
        }
    }

    /// <param name="syncsDisks">Has the guest write out its caches first, so that the disks are of use without its memory.</param>
    /// <param name="cancellation">Leaves the folder half written.</param>
    public async Task WriteAsync(bool syncsDisks, CancellationToken cancellation)
    {
        if (syncsDisks || Options.Root is not null)
        {
            await SetUpStep.RunAsync(guest.Agent, "write out its caches", CommandRequest.BuiltIn("sync-disks"), cancellation);
        }

        // It takes a root folder never to change, and would mix what it had cached with what the host has by then.
        if (Options.Root is not null)
        {
            await SetUpStep.RunAsync(guest.Agent, "empty its caches", CommandRequest.BuiltIn("forget-files"), cancellation);
        }

        Task quiet = guest.Agent.PauseAsync();
        try
        {
            await quiet.WaitAsync(cancellation);
            await WriteQuietAsync(cancellation);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentOutOfRangeException && error is not AgentGoneException)
        {
            throw FrozenMachine.CannotKeep(error);
        }
        finally
        {
            await guest.Agent.RenewAsync().WaitAsync(RenewalPatience, CancellationToken.None).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        await guest.Launch.Shares.CatchUpAsync(guest.Agent, cancellation);
    }

    private async Task WriteQuietAsync(CancellationToken cancellation)
    {
        // An image that cannot change is copied while the guest still runs, and the monitor then adds what the guest wrote over it.
        FileSizeSignal.Ignore();
        CopyDisks(disk => disk.Path is null || disk.Snapshot, cancellation);
        await guest.Monitor.FreezeAsync(folder);
        try
        {
            CopyDisks(disk => disk.Path is not null && !disk.Snapshot, cancellation);
            guest.Launch.Shares.Save(folder, cancellation);
        }
        finally
        {
            await guest.Monitor.ThawAsync();
        }
    }

    private void CopyDisks(Func<DiskSpec, bool> isDue, CancellationToken cancellation)
    {
        foreach ((int index, DiskSpec disk) in Options.Disks.Index().Where(each => !NeverChanges(each.Item) && isDue(each.Item)))
        {
            using SafeFileHandle copy = HostFiles.Open(FrozenMachine.DiskFile(folder, index), O_WRONLY | O_CREAT | O_EXCL);
            if (disk.Path is null)
            {
                RandomAccess.SetLength(copy, disk.Size);
                continue;
            }

            using SafeFileHandle image = HostFiles.Open(disk.Path, O_RDONLY);
            SparseCopy.Of(image, copy, cancellation);
        }
    }
}
