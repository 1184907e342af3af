using System.Runtime.InteropServices;
using MiniVmm.Devices.Polling;
using MiniVmm.Devices.Tracing;
using MiniVmm.Devices.Virtio;

namespace MiniVmm.Devices.Net;

/// <summary>Puts frames into the guest's buffers. It asks for a kick only when it has run out of them.</summary>
internal sealed class ReceiveQueue(Doorbells doorbells, Action<string> reportBroken)
{
    private readonly Lock _lock = new();

    // The first buffer of a frame is kept, since its header counts those that follow.
    private readonly DescriptorChain _first = new(), _later = new();
    private readonly UsedElement[] _filled = new UsedElement[NetLimits.QueueSize];
    private QueueConnection? _connection;
    private int _buffers, _placedBytes, _unpublished;
    private bool _wantsKick;
    private TracedRequest _traced;
    private long _nextNumber;

    public Doorbells Doorbells => doorbells;

    public long Frames { get; private set; }

    public long Bytes { get; private set; }

    public void Connect(QueueConnection connection)
    {
        lock (_lock)
        {
            _connection = connection;
            _wantsKick = false;
            doorbells.Connect(connection);
            doorbells.AnnouncePolling();
        }
    }

    public void Disconnect()
    {
        lock (_lock)
        {
            doorbells.Disconnect();
            _connection = null;
            _buffers = _placedBytes = _unpublished = 0;
        }
    }

    /// <summary>False if the guest has no room yet. Call it again with the same frame, after a kick or a new connection.</summary>
    public bool TryPlace(ReadOnlySpan<byte> frame)
    {
        lock (_lock)
        {
            if (_connection is not { Ring.Fault: null } connection)
            {
                return false;
            }

            if (_wantsKick)
            {
                _wantsKick = false;
                doorbells.AnnouncePolling();
            }

            bool placed = Fill(connection, frame);
            if (connection.Ring.Fault is { } fault)
            {
                reportBroken(fault);
                connection.Driver.NotifyNeedsReset();
            }

            return placed;
        }
    }

    /// <summary>Shows the guest the frames that are whole.</summary>
    public void Publish()
    {
        lock (_lock)
        {
            if (_unpublished > 0)
            {
                doorbells.Publish(_unpublished);
                _unpublished = 0;
            }
        }
    }

    private bool Fill(QueueConnection connection, ReadOnlySpan<byte> frame)
    {
        SplitQueue ring = connection.Ring;
        bool mayMerge = (connection.Features & NetFeatures.MrgRxbuf) != 0;
        while (_buffers == 0 || (mayMerge && _placedBytes < frame.Length))
        {
            if (_buffers == _filled.Length)
            {
                return ring.Break("a whole queue of receive buffers cannot hold one frame");
            }

            DescriptorChain chain = _buffers == 0 ? _first : _later;
            if (!ring.TryPop(chain) && !TryPopOrAskForKick(ring, chain))
            {
                return false;
            }

            if (_buffers == 0)
            {
                doorbells.Trace.Record(TraceStage.Submitted, _traced = new TracedRequest(_nextNumber++, RequestType.Read, 0, frame.Length));
            }

            int header = _buffers == 0 ? NetHeader.Size : 0;
            int length = (int)Math.Min(chain.WritableLength - header, frame.Length - _placedBytes);
            if (length < 0 || chain.HasWildBuffer)
            {
                return ring.Break("a receive buffer is too small for a header, or lies outside RAM");
            }

            chain.TryWrite(chain.ReadableLength + header, frame.Slice(_placedBytes, length));
            _filled[_buffers++] = new UsedElement { Head = chain.Head, Length = (uint)(header + length) };
            _placedBytes += length;
        }

        Finish(connection, isWhole: _placedBytes == frame.Length);
        return true;
    }

    private bool TryPopOrAskForKick(SplitQueue ring, DescriptorChain chain)
    {
        _wantsKick = true;
        return !doorbells.AnnounceParked() && ring.TryPop(chain);
    }

    /// <summary>A frame that does not fit the one buffer that it may have is dropped, and the buffer goes back empty.</summary>
    private void Finish(QueueConnection connection, bool isWhole)
    {
        var header = new NetHeader { Flags = (connection.Features & NetFeatures.GuestCsum) != 0 ? NetHeaderFlags.DataValid : 0, NumBuffers = (ushort)_buffers };
        _first.TryWrite(_first.ReadableLength, MemoryMarshal.AsBytes(new ReadOnlySpan<NetHeader>(in header)));
        foreach (UsedElement buffer in _filled.AsSpan(0, _buffers))
        {
            connection.Ring.AddUsed((ushort)buffer.Head, isWhole ? buffer.Length : 0);
        }

        if (isWhole)
        {
            Frames++;
            Bytes += _placedBytes;
        }

        doorbells.Trace.Record(TraceStage.Done, _traced);
        _unpublished += _buffers;
        _buffers = _placedBytes = 0;
    }
}
