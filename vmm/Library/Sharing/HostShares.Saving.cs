using Microsoft.Win32.SafeHandles;
using MiniVmm.Agent;
using MiniVmm.Devices.FileSystem;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;
using static Tmds.Linux.LibC;

namespace MiniVmm.Sharing;

/// <summary>The shares' part in a checkpoint: what the guest knows of each, and all that it has written to a root folder.</summary>
internal sealed partial class HostShares
{
    private const string NodesFile = "shares", ScratchFile = "scratch";

    /// <summary>The machine must stand still.</summary>
    public void Save(string folder, CancellationToken cancellation)
    {
        if (_servers.Length == 0)
        {
            return;
        }

        if (WithLoss.FirstOrDefault() is { } place)
        {
            throw new MiniVmmException($"The host has lost some of what the guest wrote to {place}, so no checkpoint of it would be whole.");
        }

        using var saved = new BinaryWriter(File.Create(Path.Join(folder, NodesFile)));
        foreach (FileServer server in _servers)
        {
            server.Save(saved);
        }

        if (_root?.Scratch is { } scratch)
        {
            using var disk = new SafeFileHandle(scratch.FileNumber, ownsHandle: false);
            using SafeFileHandle copy = HostFiles.Open(Path.Join(folder, ScratchFile), O_WRONLY | O_CREAT | O_EXCL);
            SparseCopy.Of(disk, copy, cancellation);
        }
    }

    /// <summary>Takes the place of <see cref="MountAsync"/>, and comes before the machine starts.</summary>
    public void Restore(string folder, CancellationToken cancellation)
    {
        if (_servers.Length == 0)
        {
            return;
        }

        using var saved = new BinaryReader(File.OpenRead(Path.Join(folder, NodesFile)));
        foreach (FileServer server in _servers)
        {
            server.Restore(saved);
        }

        if (File.Exists(Path.Join(folder, ScratchFile)))
        {
            RestoreScratch(Path.Join(folder, ScratchFile), cancellation);
        }
    }

    /// <summary>For a guest that has been given the time with a delay, which would leave it behind its files.</summary>
    public Task CatchUpAsync(AgentClient agent, CancellationToken cancellation) =>
        _shares.Length > 0 ? GuestClock.CatchUpAsync(agent, cancellation) : Task.CompletedTask;

    private void RestoreScratch(string path, CancellationToken cancellation)
    {
        using SafeFileHandle saved = HostFiles.Open(path, O_RDONLY);
        try
        {
            ScratchDisk scratch = _root?.Scratch ?? throw new IOException("No file of that size can be made.");
            using var disk = new SafeFileHandle(scratch.FileNumber, ownsHandle: false);
            RandomAccess.SetLength(disk, 0);
            SparseCopy.Of(saved, disk, cancellation);
            scratch.Size = RandomAccess.GetLength(saved);
        }
        catch (Exception error) when (error is IOException or ArgumentOutOfRangeException)
        {
            throw new MiniVmmException(
                $"The checkpoint's scratch files cannot be copied to '{PrivateFolder.Parent}': {error.Message} Set TMPDIR to a folder that has room.", error);
        }
    }
}
