using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Checkpoints;
using MiniVmm.Devices.Block;
using MiniVmm.Devices.Host;
using MiniVmm.Launching;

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

    internal static async Task<Checkpoint> TakeAsync(RunningGuest guest, VmOptions options, CancellationToken cancellation)
    {
        CheckpointWriter.RefuseUnfit(guest.Launch);
        var checkpoint = new Checkpoint();
        try
        {
            await new CheckpointWriter(guest, checkpoint._folder).WriteAsync(syncsDisks: false, cancellation);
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

    /// <summary>The disk that takes the place of <paramref name="disk"/> in a guest that starts from here.</summary>
    private DiskSpec Successor(DiskSpec disk, int index)
    {
        if (!CheckpointWriter.NeverChanges(disk))
        {
            return CheckpointWriter.Successor(disk, _folder, index);
        }

        // It is not copied, so its lock keeps writers away.
        return disk.Path is null ? disk : _locks.Add(DiskImage.Open(disk with { Path = HostFiles.FullPath(disk.Path) }, NullLogger.Instance, takeLock: true)).Spec;
    }
}
