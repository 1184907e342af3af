using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Lab.Window;

internal enum WindowSide
{
    Host,
    Lab,
}

/// <summary>
/// A thread that joins stream sockets to those of the pump on the window's other side. Each has its own ducts, so one that
/// nobody reads holds up no other. It never spins, and rings the other pump only when that sleeps.
/// </summary>
internal sealed unsafe class DuctPump : IDisposable
{
    private const int CacheLine = 64;

    private readonly Mapping _memory;
    private readonly List<DuctedSocket> _sockets = [];
    private readonly Descriptor _bell;
    private readonly Action _ringOtherSide;
    private readonly EventFd _wake = new();
    private readonly Thread _thread;

    // Zero is asleep, since the pump of a restored lab sleeps before a new window.
    private readonly int* _isAwake;
    private readonly int* _otherIsAwake;

    private volatile bool _otherSideIsGone;
    private volatile bool _stopping;

    /// <param name="memory">A page of flags, then the ducts. It is taken over.</param>
    /// <param name="side">Which of the two pumps this is.</param>
    /// <param name="sockets">In the same order on both sides. It keeps its own copies.</param>
    /// <param name="bell">Readable once the other side has rung. It must not block.</param>
    /// <param name="ringOtherSide">Wakes the other pump.</param>
    public DuctPump(Mapping memory, WindowSide side, IEnumerable<SafeHandle?> sockets, Descriptor bell, Action ringOtherSide)
    {
        _memory = memory;
        _bell = bell;
        _ringOtherSide = ringOtherSide;

        int ours = (int)side;
        int theirs = 1 - ours;
        _isAwake = (int*)(memory.Start + (ours * CacheLine));
        _otherIsAwake = (int*)(memory.Start + (theirs * CacheLine));
        foreach ((int index, SafeHandle? socket) in sockets.Index())
        {
            if (socket is not null)
            {
                _sockets.Add(new DuctedSocket(Sockets.Duplicate(socket), DuctAt((2 * index) + ours), DuctAt((2 * index) + theirs)));
            }
        }

        _thread = new Thread(Run) { Name = "ducts", IsBackground = true };
        _thread.Start();
    }

    /// <summary>Nothing more will come: each socket gets what is left, and then its end.</summary>
    public void NoteOtherSideIsGone()
    {
        _otherSideIsGone = true;
        _wake.Ring();
    }

    /// <summary>Moves only what can be moved without waiting.</summary>
    public void Dispose()
    {
        if (_stopping)
        {
            return;
        }

        _stopping = true;
        _wake.Ring();
        _thread.Join();
        foreach (DuctedSocket socket in _sockets)
        {
            socket.Dispose();
        }

        _wake.Dispose();
        _memory.Dispose();
    }

    private Duct DuctAt(int index) => new(_memory.Start + Mapping.PageSize + ((long)index * Duct.Bytes));

    private void Run()
    {
        var watched = new pollfd[_sockets.Count + 2];
        watched[^2] = new pollfd { fd = _bell.Number, events = POLLIN };
        watched[^1] = new pollfd { fd = _wake.Number, events = POLLIN };
        for (bool isLastRound = false; !isLastRound;)
        {
            Sleep(watched);
            isLastRound = _stopping;
            bool hasNews = false;
            for (int index = 0; index < _sockets.Count; index++)
            {
                // Most sockets are silent, and an emulated system call is dear.
                if (watched[index].revents != 0 || isLastRound)
                {
                    hasNews |= _sockets[index].Collect();
                }

                hasNews |= _sockets[index].Deliver();
            }

            // A full fence: it orders our stores to the ducts before the load of the other side's flag.
            if (hasNews && Interlocked.Exchange(ref *_otherIsAwake, 1) == 0)
            {
                _ringOtherSide();
            }
        }
    }

    private void Sleep(pollfd[] watched)
    {
        // A full fence: it orders the store of our flag before our loads from the ducts.
        Interlocked.Exchange(ref *_isAwake, 0);
        bool otherSideIsGone = _otherSideIsGone;
        for (int index = 0; index < _sockets.Count; index++)
        {
            _sockets[index].PassEndOn(otherSideIsGone);
            watched[index] = _sockets[index].Watch(otherSideIsGone);
        }

        fixed (pollfd* first = watched)
        {
            _ = poll(first, (uint)watched.Length, -1);
        }

        Volatile.Write(ref *_isAwake, 1);
        if (watched[^2].revents != 0)
        {
            _bell.Read(stackalloc byte[CacheLine]);
        }

        if (watched[^1].revents != 0)
        {
            _wake.Clear();
        }
    }
}
