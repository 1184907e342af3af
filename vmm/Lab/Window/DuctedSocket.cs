using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Lab.Window;

/// <summary>One stream socket, joined to a duct each way. No call waits.</summary>
internal sealed unsafe class DuctedSocket(Descriptor socket, Duct outward, Duct inward) : IDisposable
{
    private bool _hasDelivered;

    /// <summary>What it would sleep on. A socket that has hung up is always ready, so it is left out when nothing is wanted of it.</summary>
    public pollfd Watch(bool otherSideIsGone)
    {
        bool wantsInput = !outward.HasEnded && !outward.Room.IsEmpty && !otherSideIsGone;
        bool hasOutput = !_hasDelivered && !inward.Unread.IsEmpty;
        int events = (wantsInput ? POLLIN : 0) | (hasOutput ? POLLOUT : 0);
        return new pollfd { fd = events == 0 ? -1 : socket.Number, events = (short)events };
    }

    /// <summary>Moves what the socket has into its duct.</summary>
    /// <returns>Whether the other side has news.</returns>
    public bool Collect()
    {
        Span<byte> room = outward.Room;
        if (outward.HasEnded || room.IsEmpty)
        {
            return false;
        }

        int received;
        fixed (byte* start = room)
        {
            received = Errno.Negated(recv(socket.Number, start, room.Length, MSG_DONTWAIT));
        }

        if (received > 0)
        {
            outward.Publish(received);
        }
        else if (received != -EAGAIN)
        {
            // A reset ends the bytes like any other end.
            outward.End();
        }

        return received != -EAGAIN;
    }

    /// <summary>Moves what has come through its duct into the socket.</summary>
    /// <returns>Whether the other side waits for the room that this made.</returns>
    public bool Deliver()
    {
        ReadOnlySpan<byte> unread = inward.Unread;
        if (_hasDelivered || unread.IsEmpty)
        {
            return false;
        }

        int sent;
        fixed (byte* start = unread)
        {
            sent = Errno.Negated(send(socket.Number, start, unread.Length, MSG_DONTWAIT | MSG_NOSIGNAL));
        }

        // With the reader gone, the duct fills, and the sender waits as it would on a socket that is not read.
        _hasDelivered = sent < 0 && sent != -EAGAIN;
        return sent > 0 && inward.Consume(sent);
    }

    /// <summary>Ends the socket's stream, once all that will ever come has been delivered.</summary>
    public void PassEndOn(bool otherSideIsGone)
    {
        if (!_hasDelivered && (otherSideIsGone || inward.HasEnded) && inward.Unread.IsEmpty)
        {
            _hasDelivered = true;
            _ = shutdown(socket.Number, SHUT_WR);
        }
    }

    public void Dispose() => socket.Dispose();
}
