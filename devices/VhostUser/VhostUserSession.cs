using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;
using static MiniVmm.Devices.VhostUser.VhostMessage;

namespace MiniVmm.Devices.VhostUser;

/// <summary>
/// The back end's half of one connection. It does for another VMM what <see cref="MmioTransport"/> does for ours:
/// it sets queues up, and then stays out of their way.
/// </summary>
internal sealed class VhostUserSession(IVirtioDevice device) : IDisposable
{
    private const ulong ProtocolFeatures =
        VhostFeatures.ProtocolMultiQueue | VhostFeatures.ProtocolReplyAck | VhostFeatures.ProtocolConfig | VhostFeatures.ProtocolInflight;

    private const int MaxConfigSize = 256;

    // How soon a parked poller finds a request on a ring that has no doorbell.
    private const int PollPeriod = (int)Clock.Millisecond;

    private readonly VhostRing[] _rings = [.. Enumerable.Range(0, device.QueueCount).Select(index => new VhostRing(device, index))];
    private FrontEndMemory? _memory;
    private InflightMemory? _inflight;
    private ulong _features;

    /// <summary>Answers until the front end goes. Throws <see cref="MiniVmmException"/> if it breaks the protocol.</summary>
    public void Run(VhostChannel channel)
    {
        while (channel.Receive() is { } received)
        {
            using VhostMessage message = received;
            if (message.Header.Request == VhostRequest.GetInflightFd)
            {
                OfferInflightMemory(message, channel);
                continue;
            }
            byte[]? reply = Handle(message) ?? Acknowledgement(message, succeeded: true);
            if (_memory is { } memory)
            {
                Array.ForEach(_rings, ring => ring.StartIfReady(memory, _features, _inflight));
            }
            if (reply is not null)
            {
                channel.Send(message.Header.Request, MessageFlags.Reply, reply);
            }
        }
    }

    public void Dispose()
    {
        Array.ForEach(_rings, ring => ring.Dispose());
        _memory?.Dispose();
        _inflight?.Dispose();
    }

    private static byte[]? Acknowledgement(VhostMessage message, bool succeeded) =>
        message.Header.Flags.HasFlag(MessageFlags.NeedReply) ? Bytes(succeeded ? 0UL : 1UL) : null;

    private void OfferInflightMemory(VhostMessage request, VhostChannel channel)
    {
        (InflightDescription description, Descriptor file) = InflightMemory.Create(request, device);
        using (file)
        {
            channel.Send(request.Header.Request, MessageFlags.Reply, Bytes(description), file);
        }
    }

    private byte[]? Handle(VhostMessage message)
    {
        switch (message.Header.Request)
        {
            case VhostRequest.GetFeatures:
                return Bytes(device.Features | RingFeatures.All | VhostFeatures.HasProtocolFeatures);
            case VhostRequest.GetProtocolFeatures:
                return Bytes(ProtocolFeatures);
            case VhostRequest.GetQueueNum:
                return Bytes((ulong)_rings.Length);
            case VhostRequest.GetConfig:
                return ReadConfig(message);
            case VhostRequest.SetConfig:
                // No field can be written, so none is. The same disk after a migration has the same values anyway.
                return Acknowledgement(message, succeeded: message.Read<ConfigWindow>().Flags == ConfigWindow.Migration);
            case VhostRequest.SetInflightFd:
                var inflight = InflightMemory.Map(message, device);
                Array.ForEach(_rings, ring => ring.Stop());
                _inflight?.Dispose();
                _inflight = inflight;
                return null;
            case VhostRequest.SetOwner or VhostRequest.SetProtocolFeatures:
                return null;
            case VhostRequest.ResetOwner:
                Array.ForEach(_rings, ring => ring.Dispose());
                return null;
            case VhostRequest.SetFeatures:
                Array.ForEach(_rings, ring => ring.Stop());
                _features = message.Read<ulong>();
                return null;
            case VhostRequest.SetMemTable:
                var memory = FrontEndMemory.Map(message);
                Array.ForEach(_rings, ring => ring.Stop());
                _memory?.Dispose();
                _memory = memory;
                return null;
            case >= VhostRequest.SetVringNum and <= VhostRequest.SetVringErr or VhostRequest.SetVringEnable:
                return HandleRing(message);
            default:
                throw message.Violation("is not supported");
        }
    }

    private byte[]? HandleRing(VhostMessage message)
    {
        // Every ring message begins with the index. In those with a doorbell, higher bits say whether one is attached.
        VringState state = message.Read<VringState>();
        bool hasDoorbell = message.Header.Request is VhostRequest.SetVringKick or VhostRequest.SetVringCall or VhostRequest.SetVringErr;
        uint index = hasDoorbell ? (byte)state.Index : state.Index;
        VhostRing ring = index < _rings.Length ? _rings[index] : throw message.Violation($"names queue {index}, but num_queues is {_rings.Length}");
        ring.Stop();
        switch (message.Header.Request)
        {
            case VhostRequest.SetVringNum:
                ring.Size = state.Num;
                break;
            case VhostRequest.SetVringAddr:
                ring.Addresses = message.Read<VringAddresses>();
                break;
            case VhostRequest.SetVringBase:
                ring.Base = (ushort)state.Num;
                break;
            case VhostRequest.SetVringEnable:
                ring.Enabled = state.Num != 0;
                break;
            case VhostRequest.SetVringKick:
                ring.Kick = (state.Index & VringState.NoDoorbell) != 0
                    ? EventFd.Periodic(PollPeriod)
                    : TakeDoorbell(message) ?? throw message.Violation("has no doorbell");
                break;
            case VhostRequest.SetVringCall:
                ring.Call = TakeDoorbell(message);
                break;
            case VhostRequest.SetVringErr:
                ring.Error = TakeDoorbell(message);
                break;
            default:
                // Asking for the base also stops the ring, until it gets a new doorbell.
                ring.Kick = null;
                return Bytes(state with { Num = ring.Base });
        }
        return null;
    }

    private byte[] ReadConfig(VhostMessage message)
    {
        ConfigWindow window = message.Read<ConfigWindow>();
        if ((ulong)window.Offset + window.Size > MaxConfigSize)
        {
            throw message.Violation("reads past the configuration space");
        }
        Span<byte> space = stackalloc byte[MaxConfigSize];
        device.Config.CopyTo(space);
        return [.. Bytes(window), .. space.Slice((int)window.Offset, (int)window.Size)];
    }

    private static EventFd? TakeDoorbell(VhostMessage message) => message.TakeDescriptor() is { } sent ? new EventFd(sent) : null;
}
