using MiniVmm.Devices.Host;

namespace MiniVmm.Devices.Polling;

/// <summary>What the I/O threads need from a device's queue. One poller has it at a time.</summary>
internal interface IPolledQueue
{
    Doorbells Doorbells { get; }

    /// <summary>Readable when the storage has finished something, if the queue has storage.</summary>
    Descriptor? StorageDoorbell { get; }

    bool IsWaitingForStorage { get; }

    /// <summary>How many other threads are at work on an answer. A core that they borrow is not lost, and they are no crowd.</summary>
    int Answerers => 0;

    /// <summary>Whether its work can sleep in the kernel now and then. Its poller's other queues are then served by another thread.</summary>
    bool MayBlock => true;

    /// <summary>Call it before <see cref="TakeCompletions"/>. An io_uring needs no silencing: it falls silent as it is emptied.</summary>
    void SilenceStorage() => (StorageDoorbell as EventFd)?.Clear();

    /// <summary>Starts one batch of new requests. False if there were none, which costs no lock and no system call.</summary>
    bool TakeRequests();

    /// <summary>Publishes what the storage has finished, and is as cheap when there is nothing. Any thread may call it.</summary>
    bool TakeCompletions();
}
