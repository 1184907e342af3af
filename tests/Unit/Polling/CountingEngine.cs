using MiniVmm.Devices.Host;
using MiniVmm.Devices.Storage;

namespace MiniVmm.UnitTests.Polling;

/// <summary>Counts what reaches a real engine, and what the thread that drives it has allocated.</summary>
internal sealed class CountingEngine(IStorageEngine real) : IStorageEngine
{
    private long _submitted;

    public long Operations { get; private set; }

    /// <summary>Plants the fault that a test of allocation must find.</summary>
    public bool Allocates { get; init; }

    public object? Garbage { get; private set; }

    public long Batches { get; private set; }

    public bool NeedsAttention => real.NeedsAttention;

    public Descriptor Doorbell => real.Doorbell;

    /// <summary>As of the last submission.</summary>
    public long PollerAllocatedBytes { get; private set; }

    public void Enqueue(StorageOperation operation)
    {
        Operations++;
        Garbage = Allocates ? new object() : null;
        real.Enqueue(operation);
    }

    public void Submit()
    {
        Batches += Operations > _submitted ? 1 : 0;
        _submitted = Operations;
        PollerAllocatedBytes = GC.GetAllocatedBytesForCurrentThread();
        real.Submit();
    }

    public StorageOperation? TryReap() => real.TryReap();

    public void Dispose() => real.Dispose();
}
