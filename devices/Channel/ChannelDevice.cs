using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Channel;

/// <summary>
/// The command channel: a virtio console with one port that is no terminal, which Linux shows as <c>/dev/vportNp0</c>.
/// Its doorbells are the transport's kicks.
/// </summary>
internal sealed class ChannelDevice : IVirtioDevice, IByteDevice
{
    public const int ReceiveQueue = 0, TransmitQueue = 1, ControlReceiveQueue = 2, ControlTransmitQueue = 3;

    /// <summary>Linux cuts a write into buffers of this size, so a full one says that more is coming.</summary>
    private const int FullWrite = 32 << 10;

    private const long StreamingGap = 8 * Clock.Millisecond;

    private static readonly ConsoleConfig[] OnePort = [new(0, 0, MaxNrPorts: 1, 0)];

    private readonly Lock _gate = new();
    private readonly QueueConnection?[] _queues = new QueueConnection?[4];
    private readonly DescriptorChain _chain = new();

    // The guest's write that is being taken, which may be longer than the relay's buffer.
    private readonly DescriptorChain _write = new();
    private long? _writeOffset;

    // One bit for each event that the guest is owed, so that no guest can make the list grow.
    private int _owedEvents;
    private bool _open;
    private bool _unpublished;

    private long _streamsUntil;
    private bool _owesWriteInterrupt;

    // The most buffers for input that the guest has offered at once. It returns each as soon as it has read it.
    private int _inputBuffers = 1;

    public DeviceType Type => DeviceType.Console;

    public ulong Features => 1UL << ConsoleFeatureBits.Multiport;

    public int QueueCount => _queues.Length;

    public ushort MaxQueueSize => 64;

    public ReadOnlySpan<byte> Config => MemoryMarshal.AsBytes(OnePort.AsSpan());

    /// <summary>When the guest first opened the port, by <see cref="Clock.Now"/>; 0 until then.</summary>
    public long OpenedAt { get; private set; }

    /// <summary>A doorbell each way for every buffer would cost more than copying it does.</summary>
    public bool IsStreaming { get; private set; }

    public void StartQueue(int index, QueueConnection connection)
    {
        lock (_gate)
        {
            _queues[index] = connection;

            // A checkpoint is only taken of a guest that takes commands.
            _open |= connection.CarriesOver;
            OpenedAt = OpenedAt == 0 && connection.CarriesOver ? Clock.Now : OpenedAt;
        }
        connection.Kick.Ring();
    }

    public void StopQueue(int index)
    {
        lock (_gate)
        {
            _queues[index] = null;
            _writeOffset = null;
            _owedEvents = 0;
            _open = false;
            _inputBuffers = 1;
        }
    }

    public int TakeOutput(Span<byte> destination)
    {
        lock (_gate)
        {
            IsStreaming = IsStreaming && Clock.Now < _streamsUntil;
            int taken = 0, budget = MaxQueueSize;
            while (taken < destination.Length && (_writeOffset is not null || TryPop(TransmitQueue, _write, ref budget)))
            {
                if (_write.ReadableLength >= FullWrite)
                {
                    IsStreaming = true;
                    _streamsUntil = Clock.Now + StreamingGap;
                }

                long offset = _writeOffset ?? 0;
                int length = (int)Math.Min(_write.ReadableLength - offset, destination.Length - taken);
                bool inRam = _write.TryRead(offset, destination.Slice(taken, length));
                taken += inRam ? length : 0;
                _writeOffset = inRam && offset + length < _write.ReadableLength ? offset + length : null;
                if (_writeOffset is null)
                {
                    AddUsed(TransmitQueue, _write, 0);
                }
            }
            PublishWrites();
            return taken;
        }
    }

    public int GiveInput(ReadOnlySpan<byte> input)
    {
        lock (_gate)
        {
            ReadControlMessages();
            SendOwedEvents();

            // Linux throws away whatever arrives while the port is closed.
            int given = 0, budget = MaxQueueSize;
            _inputBuffers = Math.Clamp(_queues[ReceiveQueue]?.Ring.AvailableCount ?? 0, _inputBuffers, MaxQueueSize);
            while (_open && given < input.Length && TryPop(ReceiveQueue, _chain, ref budget))
            {
                given += Fill(ReceiveQueue, input[given..]);
            }
            Publish(ReceiveQueue);
            return given;
        }
    }

    private void ReadControlMessages()
    {
        for (int budget = MaxQueueSize; TryPop(ControlTransmitQueue, _chain, ref budget);)
        {
            ConsoleControl message = default;
            if (_chain.TryRead(0, MemoryMarshal.AsBytes(new Span<ConsoleControl>(ref message))))
            {
                Handle(message);
            }
            AddUsed(ControlTransmitQueue, _chain, 0);
        }
        Publish(ControlTransmitQueue);
    }

    private void Handle(ConsoleControl message)
    {
        switch (message)
        {
            case { Event: ConsoleEvent.DeviceReady, Value: 1 }:
                _owedEvents |= 1 << (int)ConsoleEvent.PortAdd;
                break;
            case { Event: ConsoleEvent.PortReady, Id: 0, Value: 1 }:
                _owedEvents |= (1 << (int)ConsoleEvent.PortOpen) | (1 << (int)ConsoleEvent.PortName);
                break;
            case { Event: ConsoleEvent.PortOpen, Id: 0 }:
                _open = message.Value == 1;
                OpenedAt = OpenedAt == 0 ? Clock.Now : OpenedAt;
                break;
        }
    }

    /// <summary>Lowest number first. So the port is connected before it has a name, and a guest that waits for the name can use it at once.</summary>
    private void SendOwedEvents()
    {
        for (int budget = MaxQueueSize; _owedEvents != 0 && TryPop(ControlReceiveQueue, _chain, ref budget); _owedEvents &= _owedEvents - 1)
        {
            var message = new ConsoleControl(Id: 0, (ConsoleEvent)int.TrailingZeroCount(_owedEvents), Value: 1);
            ReadOnlySpan<byte> name = message.Event == ConsoleEvent.PortName ? "minivmm"u8 : [];
            Fill(ControlReceiveQueue, [.. MemoryMarshal.AsBytes(new Span<ConsoleControl>(ref message)), .. name]);
        }
        Publish(ControlReceiveQueue);
    }

    /// <summary>Writes as much as fits into the chain just popped, and gives that back to the guest.</summary>
    private int Fill(int queue, ReadOnlySpan<byte> bytes)
    {
        int length = (int)Math.Min(bytes.Length, _chain.WritableLength);
        int written = _chain.TryWrite(_chain.ReadableLength, bytes[..length]) ? length : 0;
        AddUsed(queue, _chain, written);
        return written;
    }

    /// <summary>False promises a doorbell for when there is more, unless <see cref="IsStreaming"/>. The budget keeps a guest that refills without end from holding the lock.</summary>
    private bool TryPop(int index, DescriptorChain chain, ref int budget)
    {
        if (_queues[index] is not { Ring.Fault: null } queue)
        {
            return false;
        }
        if (budget-- > 0 && queue.Ring.TryPop(chain))
        {
            return true;
        }
        if (queue.Ring.Fault is not null)
        {
            queue.Driver.NotifyNeedsReset();
        }
        else if (index == TransmitQueue && IsStreaming && budget >= 0)
        {
            queue.Ring.SuppressKicks();
        }
        else if (queue.Ring.ArmKick(batch: index == ReceiveQueue ? (_inputBuffers + 1) / 2 : 1))
        {
            queue.Kick.Ring();
        }
        return false;
    }

    /// <summary>A guest that goes on writing takes its buffers back by itself, so its interrupt waits until it stops.</summary>
    private void PublishWrites()
    {
        if (_queues[TransmitQueue] is not { } queue)
        {
            return;
        }
        if (_unpublished)
        {
            _unpublished = false;
            _owesWriteInterrupt = true;
            queue.Ring.PublishUsed();
        }
        if (_owesWriteInterrupt && !IsStreaming)
        {
            _owesWriteInterrupt = false;
            InterruptIfWanted(queue);
        }
    }

    private static void InterruptIfWanted(QueueConnection queue)
    {
        if (queue.Ring.DriverWantsInterrupt())
        {
            queue.Driver.NotifyUsedBuffers();
        }
    }

    private void Publish(int index)
    {
        if (_queues[index] is { } queue && _unpublished)
        {
            _unpublished = false;
            queue.Ring.PublishUsed();
            InterruptIfWanted(queue);
        }
    }

    private void AddUsed(int queue, DescriptorChain chain, int written)
    {
        _queues[queue]!.Ring.AddUsed(chain.Head, (uint)written);
        _unpublished = true;
    }
}
