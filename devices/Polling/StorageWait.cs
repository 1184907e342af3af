namespace MiniVmm.Devices.Polling;

/// <summary>
/// Learns whether a poller whose requests are all with the storage should wait for it asleep. The storage's own doorbell wakes it,
/// and it is spinning again before the guest answers. So where the storage is slow, this saves a core and costs no kick.
/// </summary>
internal sealed class StorageWait(long fullWindow)
{
    private const int ShareOfWindow = 8;
    private const int SlowMultiple = 3;

    /// <summary>Time enough for the guest to answer a completion with its next request.</summary>
    public long Brief { get; } = fullWindow / ShareOfWindow;

    public bool IsSlow { get; private set; }

    /// <summary>Takes in an idle spell that began with requests at the storage, and whether a result ended it or a new request.</summary>
    public void Observe(long idle, bool endedByStorage)
    {
        if (idle >= Brief)
        {
            IsSlow = endedByStorage && idle / SlowMultiple >= Brief;
        }
    }
}
