using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Storage;

/// <summary>
/// Runs one queue's operations in the background. No member blocks on the storage, or allocates.
/// <see cref="Enqueue"/> and <see cref="TryReap"/> are called under the queue's lock; the others may run beside them.
/// </summary>
internal interface IStorageEngine : IDisposable
{
    /// <summary>Whether <see cref="TryReap"/> or <see cref="Submit"/> has something to do. It makes no system call.</summary>
    bool NeedsAttention { get; }

    /// <summary>Readable while finished operations wait. If it is an <see cref="EventFd"/>, its reader clears it before reaping.</summary>
    Descriptor Doorbell { get; }

    /// <summary>Adds an operation to the next batch. There is room for every slot at once.</summary>
    void Enqueue(StorageOperation operation);

    /// <summary>Hands the batch to the host.</summary>
    void Submit();

    /// <summary>An operation that has its <see cref="StorageOperation.Result"/>, or null.</summary>
    StorageOperation? TryReap();
}
