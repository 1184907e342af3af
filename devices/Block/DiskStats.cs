using MiniVmm.Devices.Virtio;
using MiniVmm.Devices.Wiring;

namespace MiniVmm.Devices.Block;

/// <summary>One disk's counters. <paramref name="Mode"/> is the I/O mode that the guest's driver really used.</summary>
internal sealed record DiskStats(
    string Name,
    string Mode,
    string Engine,
    int Queues,
    long Requests,
    long Reads,
    long Writes,
    long Flushes,
    long Errors,
    long BytesRead,
    long BytesWritten,
    long Kicks,
    long Interrupts) : IDeviceStats
{
    public IDeviceStats WithHostPaths(Func<string, string> respell) => this with { Name = respell(Name) };
}

/// <summary>One queue's counters. They change under the queue's lock.</summary>
internal sealed class QueueCounters
{
    public long Requests { get; private set; }

    public long Reads { get; private set; }

    public long Writes { get; private set; }

    public long Flushes { get; private set; }

    public long Errors { get; private set; }

    public long BytesRead { get; private set; }

    public long BytesWritten { get; private set; }

    public void Count(BlockRequest request)
    {
        Requests++;
        switch (request.Type)
        {
            case var _ when request.Status != RequestStatus.Ok:
                Errors++;
                break;
            case RequestType.Read:
                Reads++;
                BytesRead += request.Length;
                break;
            case RequestType.Write:
                Writes++;
                BytesWritten += request.Length;
                break;
            case RequestType.Flush:
                Flushes++;
                break;
        }
    }
}
