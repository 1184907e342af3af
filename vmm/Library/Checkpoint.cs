using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Win32.SafeHandles;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using MiniVmm.Monitors;
using MiniVmm.Saving;
using static Tmds.Linux.LibC;

namespace MiniVmm;

/// <summary>
/// A guest's memory and disks at one moment, from <see cref="VirtualMachine.TakeCheckpointAsync"/>. Any number of guests may start
/// from it, also at once, and none sees another's writes. Its files lie in <c>TMPDIR</c> or <c>/var/tmp</c> until it is disposed of.
/// </summary>
public sealed class Checkpoint : IDisposable
{
    private readonly string _folder = PrivateFolder.Make("checkpoint");
    private readonly Disposables _locks = new();
    private VmOptions? _options;

    private Checkpoint()
    {
    }

    /// <summary>
    /// Starts a guest that goes on from the checkpoint, with the host's time and fresh random numbers. What it writes to its disks is
    /// thrown away at its end. Each published port takes a free port of the host.
    /// </summary>
    /// <exception cref="MiniVmmException">The guest cannot be started.</exception>
    public Task<VirtualMachine> StartAsync(CancellationToken cancellation = default)
    {
        VmOptions? options = _options;
        ObjectDisposedException.ThrowIf(options is null, this);
        return VirtualMachine.StartAsync(options, cancellation);
    }

    /// <summary>Removes its files. Dispose of its guests first.</summary>
    public void Dispose()
    {
        _options = null;
        _locks.Dispose();
        if (Directory.Exists(_folder))
        {
            Directory.Delete(_folder, recursive: true);
        }
    }

    internal static void RefuseUnfit(VmOptions options)
    {
        if (options.Shares.Count > 0 || options.Root is not null)
        {
            throw new MiniVmmException("A guest with a share or a root folder cannot be checkpointed, since the host's files would go on changing under it. Bring them in with CopyInAsync, or on a disk.");
        }

        if (options.Gdb is not null)
        {
            throw new MiniVmmException("A guest with a debugger cannot be checkpointed, since its memory may hold breakpoints. Leave out VmOptions.Gdb.");
        }
    }

    /// <summary>The guest's channel must be quiet.</summary>
    internal static async Task<Checkpoint> TakeAsync(IMonitor monitor, VmOptions options, CancellationToken cancellation)
    {
        var checkpoint = new Checkpoint();
        try
        {
            // An image that cannot change is copied while the guest still runs, and the monitor then adds what the guest wrote over it.
            FileSizeSignal.Ignore();
            checkpoint.CopyDisks(options, disk => disk.Path is null || disk.Snapshot, cancellation);
            await monitor.FreezeAsync(checkpoint._folder);
            try
            {
                checkpoint.CopyDisks(options, disk => disk.Path is not null && !disk.Snapshot, cancellation);
            }
            finally
            {
                await monitor.ThawAsync();
            }

            checkpoint._options = options with
            {
                CheckpointFolder = checkpoint._folder,
                Disks = [.. options.Disks.Select(checkpoint.Successor)],
                Ports = [.. options.Ports.Select(port => port with { HostPort = 0 })],
                ConsoleLog = null,
                Name = null,
            };
            return checkpoint;
        }
        catch
        {
            checkpoint.Dispose();
            throw;
        }
    }

    private static bool NeverChanges(DiskSpec disk) => disk.IsNull || disk.ReadOnly;

    private void CopyDisks(VmOptions options, Func<DiskSpec, bool> isDue, CancellationToken cancellation)
    {
        try
        {
            foreach ((int index, DiskSpec disk) in options.Disks.Index().Where(each => !NeverChanges(each.Item) && isDue(each.Item)))
            {
                using SafeFileHandle copy = HostFiles.Open(FrozenMachine.DiskFile(_folder, index), O_WRONLY | O_CREAT | O_EXCL);
                if (disk.Path is null)
                {
                    RandomAccess.SetLength(copy, disk.Size);
                    continue;
                }

                using SafeFileHandle image = HostFiles.Open(disk.Path, O_RDONLY);
                SparseCopy.Of(image, copy, cancellation);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentOutOfRangeException)
        {
            throw FrozenMachine.CannotKeep(error);
        }
    }

    /// <summary>The disk that takes the place of <paramref name="disk"/> in a guest that starts from here.</summary>
    private DiskSpec Successor(DiskSpec disk, int index)
    {
        if (!NeverChanges(disk))
        {
            return DiskSpec.File(FrozenMachine.DiskFile(_folder, index)) with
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
        }

        // It is not copied, so its lock keeps writers away.
        return disk.Path is null ? disk : _locks.Add(DiskImage.Open(disk with { Path = HostFiles.FullPath(disk.Path) }, NullLogger.Instance, takeLock: true)).Spec;
    }
}
