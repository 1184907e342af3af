using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Net;

/// <summary>The path of a frame from the guest: a poller copies it out of the ring and writes it to the link.</summary>
internal sealed class TransmitQueue(Descriptor link, Doorbells doorbells, Action<string> reportBroken) : IPolledQueue
{
    private const long AnswerMilliseconds = 100;

    // The stack, whoever it talks to, and the receiver.
    private const int ThreadsOnTheWay = 3;

    private readonly FrameOutbox _outbox = new(largestFrames: 4);
    private readonly DescriptorChain _chain = new();
    private readonly Lock _lock = new();
    private QueueConnection? _connection;
    private long _sentAt, _nextNumber;

    public Doorbells Doorbells => doorbells;

    public long Frames { get; private set; }

    public long Bytes { get; private set; }

    public Descriptor? StorageDoorbell => null;

    public bool IsWaitingForStorage => Environment.TickCount64 - _sentAt < AnswerMilliseconds;

    public int Answerers => IsWaitingForStorage ? ThreadsOnTheWay : 0;

    public void Connect(QueueConnection connection)
    {
        _connection = connection;
        doorbells.Connect(connection);
    }

    /// <summary>No poller may have the queue.</summary>
    public void Disconnect()
    {
        lock (_lock)
        {
            doorbells.Disconnect();
            _connection = null;
        }
    }

    public bool TakeRequests()
    {
        SplitQueue ring = _connection!.Ring;
        if (!ring.HasAvailable && _outbox.Unsent == 0)
        {
            return false;
        }

        lock (_lock)
        {
            int taken = 0;
            for (; taken < NetLimits.QueueSize && _outbox.HasRoom && ring.TryPop(_chain); taken++)
            {
                var frame = new TracedRequest(_nextNumber++, RequestType.Write, 0, (int)Math.Min(_chain.ReadableLength - NetHeader.Size, int.MaxValue));
                doorbells.Trace.Record(TraceStage.Submitted, frame);
                CopyFrame();
                doorbells.Trace.Record(TraceStage.Done, frame);
                ring.AddUsed(_chain.Head, 0);
            }

            if (taken > 0)
            {
                doorbells.Publish(taken);
            }

            if (ring.Fault is { } fault)
            {
                reportBroken(fault);
                _connection.Driver.NotifyNeedsReset();
            }

            // While the link is full this blocks, for a bounded time. The ring then fills, and the guest holds back.
            _outbox.Send(link);
            _sentAt = Environment.TickCount64;
        }

        return true;
    }

    public bool TakeCompletions() => false;

    /// <summary>A malformed frame is dropped: the ring has no way to say so.</summary>
    private void CopyFrame()
    {
        NetHeader header = default;
        long length = _chain.ReadableLength - NetHeader.Size;
        if (length is < NetLimits.EthernetHeader or > NetLimits.LargestFrame)
        {
            return;
        }

        Span<byte> frame = _outbox.Reserve((int)length);
        if (!_chain.TryRead(0, MemoryMarshal.AsBytes(new Span<NetHeader>(ref header))) || !_chain.TryRead(NetHeader.Size, frame))
        {
            return;
        }

        bool needsChecksum = (header.Flags & NetHeaderFlags.NeedsCsum) != 0;
        _outbox.Add(frame.Length, needsChecksum ? new UnfinishedChecksum(header.CsumStart, header.CsumOffset) : default);
        Frames++;
        Bytes += length;
    }
}
