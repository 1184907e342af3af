using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;

namespace MiniVmm.Devices.NetStack;

/// <summary>What the stack's thread sleeps on in one round: sockets, and the earliest of some deadlines.</summary>
internal sealed class WatchList
{
    /// <summary>The place of a socket that is not watched.</summary>
    public const int Nowhere = -1;

    public const long Never = long.MaxValue;

    private readonly List<pollfd> _watched = [];
    private long _deadline;

    public void Clear()
    {
        _watched.Clear();
        _deadline = Never;
    }

    /// <summary>Returns its place, for <see cref="EventsAt"/>.</summary>
    public int Add(int socket, int events)
    {
        _watched.Add(new pollfd { fd = socket, events = (short)events });
        return _watched.Count - 1;
    }

    public void WakeBy(long deadline) => _deadline = Math.Min(_deadline, deadline);

    public unsafe void Wait()
    {
        long milliseconds = _deadline == Never ? -1 : Math.Max(0, ((_deadline - Clock.Now) / Clock.Millisecond) + 1);
        fixed (pollfd* first = CollectionsMarshal.AsSpan(_watched))
        {
            _ = LibC.poll(first, (uint)_watched.Count, (int)milliseconds);
        }
    }

    public short EventsAt(int place) => place == Nowhere ? default : _watched[place].revents;
}
