using System.Net.Sockets;
using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Memory;
using MiniVmm.Devices.Virtio;
using static MiniVmm.Devices.VhostUser.VhostMessage;

namespace MiniVmm.Devices.VhostUser;

/// <summary>Stands in for a VMM: it shares some memory with any vhost-user-blk back end, and starts one queue in it.</summary>
internal sealed class VhostUserFrontEnd : IDisposable
{
    /// <summary>The rings lie below this address, and the rest of the memory is the caller's.</summary>
    public const ulong FirstFreeAddress = 0x8000;

    private const ulong WantedFeatures = RingFeatures.Version1 | RingFeatures.EventIndex | BlockFeatures.Flush | VhostFeatures.HasProtocolFeatures;

    private readonly Disposables _owned = new();
    private readonly Socket _socket = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly VhostChannel _channel;

    public VhostUserFrontEnd(string socketPath, long memoryBytes, int queueSize)
    {
        try
        {
            _socket.Connect(PrivateSocket.AddressOf(socketPath));
            _channel = new VhostChannel((int)_socket.Handle);
            ulong features = Negotiate();
            Capacity = (long)ReadConfig().Capacity * BlockSpec.SectorSize;
            Memory = ShareMemory(memoryBytes);
            Kick = _owned.Add(new EventFd());
            QueueLayout layout = DriverQueue.LayOut(default, queueSize);
            Queue = new DriverQueue(Memory, layout, features);
            StartQueue(layout);
        }
        catch (Exception error) when (error is SocketException or MiniVmmException)
        {
            Dispose();
            throw new MiniVmmException($"Cannot use the vhost-user back end at '{socketPath}': {error.Message}", error);
        }
    }

    public long Capacity { get; }

    public GuestMemory Memory { get; }

    public DriverQueue Queue { get; }

    public EventFd Kick { get; }

    public void Dispose()
    {
        _socket.Dispose();
        _owned.Dispose();
    }

    private ulong Negotiate()
    {
        Tell(VhostRequest.SetOwner, []);
        ulong features = Ask<ulong>(VhostRequest.GetFeatures, []) & WantedFeatures;
        Tell(VhostRequest.SetProtocolFeatures, Bytes(Ask<ulong>(VhostRequest.GetProtocolFeatures, []) & VhostFeatures.ProtocolConfig));
        Tell(VhostRequest.SetFeatures, Bytes(features));
        return features;
    }

    private BlockConfig ReadConfig() => Ask<BlockConfig>(
        VhostRequest.GetConfig,
        [.. Bytes(new ConfigWindow(0, (uint)Marshal.SizeOf<BlockConfig>(), 0)), .. Bytes(default(BlockConfig))],
        skip: Marshal.SizeOf<ConfigWindow>());

    // The back end only uses our virtual addresses as names, so we give the guest addresses for them.
    private GuestMemory ShareMemory(long bytes)
    {
        using var file = Descriptor.MemoryFile("front-end", bytes);
        Tell(VhostRequest.SetMemTable, [.. Bytes(1UL), .. Bytes(new RegionDescription(0, (ulong)bytes, 0, 0))], file);
        return _owned.Add(new GuestMemory(new MemoryRegion(default, Mapping.Shared(file, bytes))));
    }

    private void StartQueue(QueueLayout layout)
    {
        Tell(VhostRequest.SetVringNum, Bytes(new VringState(0, layout.Size)));
        Tell(VhostRequest.SetVringBase, Bytes(new VringState(0, 0)));
        Tell(VhostRequest.SetVringAddr, Bytes(new VringAddresses(0, 0, layout.Descriptors.Value, layout.Used.Value, layout.Available.Value, 0)));
        Tell(VhostRequest.SetVringCall, Bytes(0UL), _owned.Add(new EventFd()));
        Tell(VhostRequest.SetVringKick, Bytes(0UL), Kick);
        Tell(VhostRequest.SetVringEnable, Bytes(new VringState(0, 1)));

        // Messages are handled in order, so this answer shows that the queue runs.
        Ask<ulong>(VhostRequest.GetFeatures, []);
    }

    private void Tell(VhostRequest request, byte[] payload, Descriptor? descriptor = null) =>
        _channel.Send(request, MessageFlags.None, payload, descriptor);

    private T Ask<T>(VhostRequest request, byte[] payload, int skip = 0)
        where T : unmanaged
    {
        Tell(request, payload);
        using VhostMessage reply = _channel.Receive() ?? throw new MiniVmmException("It closed the connection.");
        return reply.Read<T>(skip);
    }
}
