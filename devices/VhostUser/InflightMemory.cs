using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.VhostUser;

/// <summary>Memory that the front end keeps for us, and hands to whichever server comes next. It holds a log for each queue.</summary>
internal sealed class InflightMemory(Mapping memory, InflightDescription description) : IDisposable
{
    /// <summary>Empty logs for the queues that the front end asks about.</summary>
    public static (InflightDescription Description, Descriptor File) Create(VhostMessage request, IVirtioDevice device)
    {
        InflightDescription asked = Read(request, device);
        long size = asked.QueueCount * InflightLog.SizeFor(asked.QueueSize);
        return (asked with { Size = (ulong)size, Offset = 0 }, Descriptor.MemoryFile("inflight", size));
    }

    public static InflightMemory Map(VhostMessage message, IVirtioDevice device)
    {
        InflightDescription given = Read(message, device);
        using Descriptor file = message.TakeDescriptor() ?? throw message.Violation("lacks its file");
        long size = given.QueueCount * InflightLog.SizeFor(given.QueueSize);
        ulong fileSize = (ulong)(long)file.Status().st_size;
        return given.Offset <= fileSize && (ulong)size <= Math.Min(given.Size, fileSize - given.Offset)
            ? new InflightMemory(Mapping.Shared(file, size, (long)given.Offset), given)
            : throw message.Violation("has too small a file");
    }

    /// <summary>Null for a ring that the front end made no room for.</summary>
    public InflightLog? LogOf(int queue, uint ringSize) => queue < description.QueueCount && ringSize <= description.QueueSize
        ? new InflightLog(memory, queue * InflightLog.SizeFor(description.QueueSize), (int)ringSize)
        : null;

    public void Dispose() => memory.Dispose();

    private static InflightDescription Read(VhostMessage message, IVirtioDevice device) =>
        message.Read<InflightDescription>() is { QueueCount: >= 1, QueueSize: >= 1 and <= SplitRings.MaxSize } read && read.QueueCount <= device.QueueCount
            ? read
            : throw message.Violation($"needs 1 to num_queues={device.QueueCount} queues, of 1 to {SplitRings.MaxSize} entries");
}
