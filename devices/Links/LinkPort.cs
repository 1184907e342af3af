using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Devices.Links;

/// <summary>
/// One guest's part of a switch: a thread that carries frames between its card and the ports of the other guests. It
/// sleeps while there are none. A newcomer connects to all that are there, so a confined process only has to accept.
/// </summary>
internal sealed unsafe class LinkPort : IDisposable
{
    private const int OwnWatches = 3;
    private const int MostPeers = 2 * LinkAddress.LastSeat;

    /// <summary>A delay may be shortened at any time, and nobody says so.</summary>
    private const long LongestSleepWhileDelaying = 20 * Clock.Millisecond;

    private readonly LinkTable _table;
    private readonly byte _seat;
    private readonly LinkResolver _resolver;
    private readonly Descriptor _card;
    private readonly Descriptor _listener;
    private readonly EventFd _stop = new();
    private readonly List<Peer> _peers = [];
    private readonly FrameInbox _fromCard = new();
    private readonly FrameOutbox _toCard = new(largestFrames: 2 * FrameInbox.LargestFrames);
    private readonly pollfd[] _watched = new pollfd[OwnWatches + MostPeers];
    private readonly Thread _thread;
    private int _firstToRead;

    /// <summary>It keeps its own copy of each socket, and borrows the table.</summary>
    /// <param name="table">The link's.</param>
    /// <param name="seat">This guest's.</param>
    /// <param name="resolver">Answers this guest's questions about names.</param>
    /// <param name="card">Leads to the guest's card.</param>
    /// <param name="listener">Where later guests connect.</param>
    /// <param name="earlier">A connection to each guest that was there before.</param>
    public LinkPort(
        LinkTable table, byte seat, LinkResolver resolver, SafeHandle card, SafeHandle listener, IEnumerable<(byte Seat, SafeHandle Socket)> earlier)
    {
        _table = table;
        _seat = seat;
        _resolver = resolver;
        _card = NonBlockingCopyOf(card);
        _listener = NonBlockingCopyOf(listener);
        foreach ((byte other, SafeHandle socket) in earlier)
        {
            _peers.Add(new Peer(NonBlockingCopyOf(socket)) { Seat = other });
            _peers[^1].Socket.Write([seat]);
        }
        _thread = new Thread(Run) { Name = "link", IsBackground = true };
        _thread.Start();
    }

    /// <summary>One read from a peer may bring a whole inbox.</summary>
    private bool CardHasRoom => _toCard.Unsent < (FrameInbox.LargestFrames - 1) * FramePrefix.WithLargestFrame;

    /// <summary>Once this returns, no frame of the guest's leaves.</summary>
    public void Dispose()
    {
        if (_stop.IsClosed)
        {
            return;
        }
        _stop.Ring();
        _thread.Join();
        _stop.Dispose();
        _card.Dispose();
    }

    private static Descriptor NonBlockingCopyOf(SafeHandle socket)
    {
        Descriptor copy = Sockets.Duplicate(socket);
        Sockets.NeverBlock(copy);
        return copy;
    }

    /// <summary>A socket that has hung up is always ready, so it is left out when nothing is wanted of it.</summary>
    private static pollfd Watch(Descriptor socket, bool reads, bool writes) => new()
    {
        fd = reads || writes ? socket.Number : -1,
        events = (short)((reads ? POLLIN : 0) | (writes ? POLLOUT : 0)),
    };

    private void Run()
    {
        while (Sleep())
        {
            ReadPeers();
            if (_watched[1].revents != 0)
            {
                Accept();
            }
            if ((_watched[2].revents & ~POLLOUT) != 0 && !ReadCard())
            {
                break;
            }
            _toCard.Send(_card);
            long now = Clock.Now;
            foreach (Peer peer in _peers)
            {
                peer.Flush(_table.Faults.Delay, now);
            }
        }
        _listener.Dispose();
        foreach (Peer peer in _peers)
        {
            peer.Dispose();
        }
    }

    /// <summary>False once it is to stop.</summary>
    private bool Sleep()
    {
        _watched[0] = Watch(_stop, reads: true, writes: false);
        _watched[1] = Watch(_listener, reads: _peers.Count < MostPeers, writes: false);
        _watched[2] = Watch(_card, reads: true, writes: _toCard.Unsent > 0);
        long? firstDue = null;
        for (int index = 0; index < _peers.Count; index++)
        {
            Peer peer = _peers[index];
            _watched[OwnWatches + index] = Watch(peer.Socket, reads: CardHasRoom || peer.Seat == 0, writes: peer.HasDueFrames);
            if (peer.DelayedSince + _table.Faults.Delay is { } due)
            {
                firstDue = Math.Min(due, firstDue ?? due);
            }
        }

        long patience = Math.Clamp((firstDue ?? 0) - Clock.Now, 0, LongestSleepWhileDelaying);
        int milliseconds = firstDue is null ? -1 : (int)((patience + Clock.Millisecond - 1) / Clock.Millisecond);
        fixed (pollfd* first = _watched)
        {
            _ = poll(first, (uint)(OwnWatches + _peers.Count), milliseconds);
        }
        return _watched[0].revents == 0;
    }

    private void Accept()
    {
        int socket = accept4(_listener.Number, null, null, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (socket >= 0)
        {
            _peers.Add(new Peer(new Descriptor(socket)));
        }
        else if (Errno.Last != EAGAIN)
        {
            // Descriptors have run out for the moment.
            _stop.WaitReadable(milliseconds: 10);
        }
    }

    /// <summary>Each has its turn to be first, so that one that floods a slow guest does not shut the others out.</summary>
    private void ReadPeers()
    {
        int count = _peers.Count;
        _firstToRead = count == 0 ? 0 : (_firstToRead + 1) % count;
        for (int turn = 0; turn < count; turn++)
        {
            int index = (_firstToRead + turn) % count;
            if ((_watched[OwnWatches + index].revents & ~POLLOUT) != 0 && !Read(_peers[index]))
            {
                _peers[index].Dispose();
            }
        }
        _peers.RemoveAll(static peer => peer.Socket.IsClosed);
    }

    /// <summary>False once the peer has gone.</summary>
    private bool Read(Peer peer)
    {
        if (peer.Seat == 0)
        {
            Span<byte> seat = [0];
            int count = peer.Socket.Read(seat);
            peer.Seat = seat[0];
            return peer.Seat != 0 || count == -EAGAIN;
        }
        if (!CardHasRoom)
        {
            return true;
        }
        bool isThere = peer.Inbox.Fill(peer.Socket);
        while (peer.Inbox.TryTake(out Span<byte> frame, out _))
        {
            // It may have been on its way when the partition began.
            if (!_table.Faults.Parts(peer.Seat, _seat))
            {
                frame.CopyTo(_toCard.Reserve(frame.Length));
                _toCard.Add(frame.Length);
            }
        }
        return isThere;
    }

    /// <summary>False once the machine has ended.</summary>
    private bool ReadCard()
    {
        bool isThere = _fromCard.Fill(_card);
        long now = Clock.Now;
        while (_fromCard.TryTake(out Span<byte> frame, out UnfinishedChecksum checksum))
        {
            if (frame.Length < NetLimits.EthernetHeader || !checksum.TryFinish(frame))
            {
                continue;
            }
            if (_resolver.IsAsked(frame))
            {
                Resolve(frame);
            }
            else
            {
                Forward(frame, now);
            }
        }
        return isThere;
    }

    private void Resolve(ReadOnlySpan<byte> frame)
    {
        if (_toCard.HasRoom && _resolver.Answer(frame, _toCard.Reserve(LinkResolver.Room)) is > 0 and int length)
        {
            _toCard.Add(length);
        }
    }

    /// <summary>As a switch does, it sends to all what is not for a card that it knows.</summary>
    private void Forward(ReadOnlySpan<byte> frame, long now)
    {
        byte? destination = LinkAddress.SeatOf(frame, _table.Subnet);
        foreach (Peer peer in _peers)
        {
            if (destination is null || destination == peer.Seat)
            {
                peer.Send(frame, _seat, _table.Faults, now);
            }
        }
    }
}
