using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.VhostUser;

/// <summary>What a front end has said of one queue. Stop the ring before changing any of it.</summary>
internal sealed class VhostRing(IVirtioDevice device, int index) : IDriverNotifier, IDisposable
{
    private SplitQueue? _running;

    public uint Size { get; set; }

    public VringAddresses? Addresses { get; set; }

    /// <summary>The available index to resume at.</summary>
    public ushort Base { get; set; }

    public bool Enabled { get; set; }

    public EventFd? Kick { get; set => field = Replace(field, value); }

    public EventFd? Call { get; set => field = Replace(field, value); }

    public EventFd? Error { get; set => field = Replace(field, value); }

    /// <summary>Starts the queue, if it is stopped and all that it needs has been said.</summary>
    public void StartIfReady(FrontEndMemory memory, ulong features, InflightMemory? inflight)
    {
        bool enabled = Enabled || (features & VhostFeatures.HasProtocolFeatures) == 0;
        if (_running is not null || !enabled || Kick is null || Addresses is not { } at)
        {
            return;
        }
        if (Size <= device.MaxQueueSize
            && (memory.Translate(at.Descriptors), memory.Translate(at.Available), memory.Translate(at.Used)) is ({ } descriptors, { } available, { } used))
        {
            _running = SplitQueue.TryResume(memory.Guest, new QueueLayout(Size, descriptors, available, used), features, Base, inflight?.LogOf(index, Size));
        }
        SplitQueue ring = _running ?? throw new MiniVmmException(
            $"Queue {index} lies outside the shared memory, or its size of {Size} is no power of two up to queue_size={device.MaxQueueSize}.");
        device.StartQueue(index, new QueueConnection(ring, Kick, this, features));
        if (inflight is not null)
        {
            // An earlier server may have died between publishing and interrupting.
            NotifyUsedBuffers();
        }
    }

    /// <summary>Completes what is in flight first, so <see cref="Base"/> is all the state there is.</summary>
    public void Stop()
    {
        if (_running is not null)
        {
            device.StopQueue(index);
            Base = _running.NextAvailable;
            _running = null;
        }
    }

    public void NotifyUsedBuffers() => Call?.Ring();

    public void NotifyNeedsReset() => Error?.Ring();

    public void Dispose()
    {
        Stop();
        Kick = Call = Error = null;
    }

    private static EventFd? Replace(EventFd? old, EventFd? replacement)
    {
        old?.Dispose();
        return replacement;
    }
}
