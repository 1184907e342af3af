using System.Runtime.InteropServices;
using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.UnitTests.Channel;

/// <summary>The guest's side of a <see cref="ChannelDevice"/>, with one buffer at a time in each queue. It kicks only when asked to.</summary>
internal sealed class FakePortDriver : IDriverNotifier, IDisposable
{
    public const int BufferRoom = 1 << 20;

    private readonly GuestMemory _memory = new(new MemoryRegion(default, Mapping.Guarded(5 * BufferRoom)));
    private readonly SemaphoreSlim _interrupts = new(0);
    private readonly DriverQueue[] _queues;

    public FakePortDriver()
    {
        _queues = [.. Kicks.Select((kick, index) =>
        {
            var layout = DriverQueue.LayOut(new GuestAddress((ulong)index * 0x8000), Device.MaxQueueSize);
            var queue = new DriverQueue(_memory, layout, RingFeatures.All);
            Device.StartQueue(index, new QueueConnection(SplitQueue.TryCreate(_memory, layout, RingFeatures.All)!, kick, this, RingFeatures.All));
            return queue;
        })];
    }

    public ChannelDevice Device { get; } = new();

    public EventFd[] Kicks { get; } = [new(), new(), new(), new()];

    public int ResetRequests { get; private set; }

    public void Offer(int queue, RingDescriptor descriptor)
    {
        _queues[queue].Descriptors[0] = descriptor;
        _queues[queue].Add(0);
        if (_queues[queue].Publish())
        {
            Kicks[queue].Ring();
        }
    }

    public void StartWriting(int queue, ReadOnlySpan<byte> bytes)
    {
        bytes.CopyTo(_memory.Slice(Buffer(queue), bytes.Length));
        Offer(queue, new RingDescriptor { Address = Buffer(queue).Value, Length = (uint)bytes.Length });
    }

    public byte[] Read(int queue)
    {
        Offer(queue, new RingDescriptor { Address = Buffer(queue).Value, Length = 4096, Flags = DescriptorFlags.Write });
        return _memory.Slice(Buffer(queue), AwaitUsed(queue)).ToArray();
    }

    public void Tell(ConsoleEvent what)
    {
        StartWriting(ChannelDevice.ControlTransmitQueue, MemoryMarshal.AsBytes([new ConsoleControl(0, what, 1)]));
        AwaitUsed(ChannelDevice.ControlTransmitQueue);
    }

    public int AwaitUsed(int queue)
    {
        _queues[queue].WantInterrupt(true);
        UsedElement used;
        while (!_queues[queue].TryTakeUsed(out used))
        {
            Assert.True(_interrupts.Wait(TimeSpan.FromMinutes(1)), "No interrupt came.");
        }

        return (int)used.Length;
    }

    public void NotifyUsedBuffers() => _interrupts.Release();

    public void NotifyNeedsReset() => ResetRequests++;

    public void Dispose()
    {
        Array.ForEach(Kicks, kick => kick.Dispose());
        _interrupts.Dispose();
        _memory.Dispose();
    }

    private static GuestAddress Buffer(int queue) => new((ulong)(queue + 1) * BufferRoom);
}
