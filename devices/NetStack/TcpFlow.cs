using System.Buffers.Binary;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.NetStack;

/// <summary>
/// One client of a published port: its socket on one side, and the connecting half of TCP towards the guest on the other.
/// libslirp cannot scale its window, so it waits for the guest after every 64 KiB. The link neither drops nor reorders, so this has
/// no congestion control, and only a timer mends what the guest itself has dropped.
/// </summary>
internal sealed class TcpFlow : IDisposable
{
    /// <summary>The most that is held, and the most that is in flight, in each direction.</summary>
    public const int BufferBytes = 1 << 20;

    private const int UnsentBytes = 256 << 10;
    private const int LargestSegment = GuestLink.LargestPayload - TcpSegment.ShortestHeader;
    private const int UsualSegment = 536, SmallestSegment = 88, SegmentsAtOnce = 4;
    private const byte WindowShift = 5, LargestShift = 14;
    private const long FirstPatience = 300 * Clock.Millisecond, LongestPatience = 4 * Clock.Second;
    private const long OpeningPatience = 120 * Clock.Second;

    private readonly HostSocket _client;
    private readonly GuestLink _link;
    private readonly Route _route;
    private readonly ByteRing _toGuest = new(BufferBytes), _toClient = new(BufferBytes);
    private readonly long _acceptedAt;

    // Sequence numbers: ours that the guest has acknowledged and that we send next, and the guest's that we expect.
    private uint _acknowledged, _next, _expected;
    private int _guestWindow, _segmentBytes, _guestShift, _ownShift;
    private bool _clientEnded, _guestEnded, _owesAcknowledgement;
    private long _deadline, _patience = FirstPatience;
    private uint? _resendsUntil;
    private int _place = WatchList.Nowhere;

    /// <summary>Takes over the client's socket.</summary>
    public TcpFlow(HostSocket client, GuestLink link, Route route, uint firstSequence, long now)
    {
        _client = client;
        _link = link;
        _route = route;
        _acknowledged = firstSequence;
        _next = firstSequence + 1;
        _acceptedAt = now;
        _deadline = now + _patience;

        // However this process ends, the client must not take half an answer for the whole.
        client.ResetOnClose(true);
        client.LimitUnsent(UnsentBytes);
        SendSyn();
    }

    private static ReadOnlySpan<byte> SynOptions =>
    [
        TcpSegment.SegmentSizeOption, 4, LargestSegment >> 8, LargestSegment & 0xFF,
        TcpSegment.NoOption, TcpSegment.WindowScaleOption, 3, WindowShift,
    ];

    public Route Route => _route;

    public uint NextSequence => _next;

    public bool IsOpen { get; private set; }

    /// <summary>Once it is, dispose of it.</summary>
    public bool IsOver { get; private set; }

    private int InFlight => (int)(_next - _acknowledged);

    private bool HasPassedOnEnd => _guestEnded && _toClient.Count == 0;

    private bool AwaitsGuest => InFlight > 0 || (_guestWindow == 0 && !_clientEnded);

    /// <summary>Zero while only a sliver of the window is open, which would make for small segments.</summary>
    private int Sendable
    {
        get
        {
            int room = Math.Min(_guestWindow, BufferBytes) - InFlight;
            return !IsOpen || _clientEnded || room < Math.Min(_segmentBytes, _guestWindow / 2) ? 0 : room;
        }
    }

    public bool IsOverdue(long now) => AwaitsGuest && now >= _deadline;

    public void Watch(WatchList watched)
    {
        int events = (Sendable > 0 && !_link.IsBusy ? POLLIN : 0) | (_toClient.Count > 0 ? POLLOUT : 0);

        // A socket that both sides have ended would report that without pause.
        _place = events == 0 && HasPassedOnEnd ? WatchList.Nowhere : watched.Add(_client.Number, events);
        if (AwaitsGuest)
        {
            watched.WakeBy(_deadline);
        }
    }

    /// <summary>Its turn in each round, after the guest's segments have been taken.</summary>
    public void Serve(WatchList watched, long now)
    {
        short events = watched.EventsAt(_place);
        if (!IsOver && (events & POLLOUT) != 0)
        {
            WriteToClient();
        }

        if (!IsOver && (events & ~POLLOUT) != 0)
        {
            ReadFromClient(hasFailed: (events & POLLERR) != 0, now);
        }

        if (!IsOver && IsOverdue(now))
        {
            TryAgain(now);
        }

        if (!IsOver && _owesAcknowledgement)
        {
            Send(TcpControl.Ack, _next);
        }

        IsOver |= HasPassedOnEnd && _clientEnded && InFlight == 0;
    }

    public void Take(in TcpSegment segment, long now)
    {
        if (IsOver)
        {
            segment.Reject(_link, _route);
        }
        else if (!IsOpen)
        {
            TakeAnswerToSyn(segment, now);
        }
        else if (segment.Has(TcpControl.Rst))
        {
            TakeReset(segment);
        }
        else if (segment.Has(TcpControl.Syn))
        {
            // The server's queue was full when our acknowledgement came.
            _owesAcknowledgement = true;
        }
        else if (segment.Has(TcpControl.Ack))
        {
            TakeAcknowledgement(segment, now);
            TakeData(segment);
        }
    }

    /// <summary>The guest is gone. The host's kernel has room for what is left, and delivers it after this process has ended.</summary>
    public void HandOver()
    {
        if (!IsOver && _toClient.Count > 0)
        {
            _client.LimitUnsent(int.MaxValue);
            WriteToClient();
        }
    }

    public void Dispose()
    {
        _client.Dispose();
        _toGuest.Dispose();
        _toClient.Dispose();
    }

    private void TakeAnswerToSyn(in TcpSegment segment, long now)
    {
        if (!segment.Has(TcpControl.Ack) || segment.Acknowledged != _next)
        {
            // It belongs to an earlier connection between the same ports, as after a checkpoint.
            segment.Reject(_link, _route);
        }
        else if (segment.Has(TcpControl.Rst))
        {
            IsOver = true;
        }
        else if (segment.Has(TcpControl.Syn))
        {
            ReadOnlySpan<byte> size = segment.Option(TcpSegment.SegmentSizeOption);
            int offered = size.Length == sizeof(ushort) ? BinaryPrimitives.ReadUInt16BigEndian(size) : UsualSegment;
            _segmentBytes = Math.Clamp(offered, SmallestSegment, LargestSegment);
            if (segment.Option(TcpSegment.WindowScaleOption) is [byte shift])
            {
                _guestShift = Math.Min(shift, LargestShift);
                _ownShift = WindowShift;
            }

            _acknowledged = _next;
            _expected = segment.Sequence + 1;
            _guestWindow = segment.Window;
            IsOpen = _owesAcknowledgement = true;
            RestartTimer(now);
        }
    }

    private void TakeReset(in TcpSegment segment)
    {
        // One that follows a FIN may bear the FIN's own number.
        if (segment.Sequence + 1 - _expected <= BufferBytes + 1)
        {
            HandOver();
            _client.ResetOnClose(true);
            IsOver = true;
        }
    }

    private void TakeAcknowledgement(in TcpSegment segment, long now)
    {
        uint count = segment.Acknowledged - _acknowledged;
        if (count > InFlight)
        {
            return;
        }

        _guestWindow = segment.Window << _guestShift;
        if (count == 0)
        {
            return;
        }

        // Our FIN has a number, but no byte.
        _toGuest.Remove(Math.Min((int)count, _toGuest.Count));
        _acknowledged += count;
        RestartTimer(now);
        if (_resendsUntil is { } end && (int)(end - _acknowledged) > 0)
        {
            ResendOldest();
        }
        else
        {
            _resendsUntil = null;
        }
    }

    private void TakeData(in TcpSegment segment)
    {
        int repeated = (int)(_expected - segment.Sequence);
        bool ends = segment.Has(TcpControl.Fin);

        // An empty segment from the past asks whether we are alive, or have room again.
        _owesAcknowledgement |= ends || !segment.Data.IsEmpty || repeated > 0;
        if (_guestEnded || repeated < 0 || repeated > segment.Data.Length)
        {
            return;
        }

        ReadOnlySpan<byte> fresh = segment.Data[repeated..];
        int taken = _toClient.Count == 0 && !fresh.IsEmpty ? SendToClient(fresh) : 0;
        taken += _toClient.Append(fresh[taken..]);
        _expected += (uint)taken;
        if (ends && taken == fresh.Length && !IsOver)
        {
            _expected++;
            _guestEnded = true;
            PassOnEnd();
        }
    }

    private void WriteToClient()
    {
        while (_toClient.Count > 0 && SendToClient(_toClient.Oldest(BufferBytes)) is > 0 and int count)
        {
            _toClient.Remove(count);
            _owesAcknowledgement = true;
        }

        PassOnEnd();
    }

    private int SendToClient(ReadOnlySpan<byte> bytes)
    {
        int count = _client.Send(bytes);
        if (count < 0 && count != -EAGAIN)
        {
            ResetGuest();
        }

        return Math.Max(count, 0);
    }

    private void PassOnEnd()
    {
        if (HasPassedOnEnd)
        {
            _client.EndSending();
            _client.ResetOnClose(false);
        }
    }

    /// <summary>What a client sent before its reset still goes to the server, as far as the server has room.</summary>
    private void ReadFromClient(bool hasFailed, long now)
    {
        if (hasFailed && Sendable == 0)
        {
            ResetGuest();
        }

        if (Sendable == 0 || (_link.IsBusy && !hasFailed))
        {
            return;
        }

        if (InFlight == 0)
        {
            RestartTimer(now);
        }

        Span<byte> room = _toGuest.Reserve(Math.Min(Sendable, SegmentsAtOnce * LargestSegment));
        int count = _client.Read(room);
        if (count > 0)
        {
            _toGuest.Add(count);
            SendData(room[..count]);
        }
        else if (count == 0)
        {
            _clientEnded = true;
            Send(TcpControl.Fin | TcpControl.Ack, _next++);
        }
        else if (count != -EAGAIN)
        {
            ResetGuest();
        }
    }

    private void SendData(ReadOnlySpan<byte> data)
    {
        while (!data.IsEmpty)
        {
            int length = Math.Min(data.Length, _segmentBytes);
            Send(TcpControl.Psh | TcpControl.Ack, _next, data[..length]);
            _next += (uint)length;
            data = data[length..];
        }
    }

    /// <summary>An open connection is never given up, since its guest may stand still under a debugger.</summary>
    private void TryAgain(long now)
    {
        _patience = Math.Min(2 * _patience, LongestPatience);
        _deadline = now + _patience;
        if (!IsOpen)
        {
            IsOver = now - _acceptedAt > OpeningPatience;
            SendSyn();
        }
        else if (InFlight == 0)
        {
            // The news that the guest has room again may have been lost.
            Send(TcpControl.Ack, _next - 1);
        }
        else
        {
            _resendsUntil = _next;
            ResendOldest();
        }
    }

    private void ResendOldest()
    {
        TcpControl control = _toGuest.Count > 0 ? TcpControl.Psh : TcpControl.Fin;
        Send(control | TcpControl.Ack, _acknowledged, _toGuest.Oldest(_segmentBytes));
    }

    private void RestartTimer(long now)
    {
        _patience = FirstPatience;
        _deadline = now + _patience;
    }

    private void ResetGuest()
    {
        Send(TcpControl.Rst, _next);
        IsOver = true;
    }

    private void SendSyn() =>
        new TcpSegment { Sequence = _acknowledged, Control = TcpControl.Syn, Window = ushort.MaxValue, Options = SynOptions }.Send(_link, _route);

    private void Send(TcpControl control, uint sequence, ReadOnlySpan<byte> data = default)
    {
        ushort window = (ushort)Math.Min(_toClient.Room >> _ownShift, ushort.MaxValue);
        new TcpSegment { Sequence = sequence, Acknowledged = _expected, Control = control, Window = window, Data = data }.Send(_link, _route);
        _owesAcknowledgement = false;
    }
}
