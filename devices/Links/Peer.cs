using MiniVmm.Devices.Host;
using MiniVmm.Devices.Net;

namespace MiniVmm.Devices.Links;

/// <summary>
/// The connection to one other guest's port. Each has its own queue, so a guest that takes nothing loses frames and
/// holds up no other. It takes over the socket, which must not block.
/// </summary>
internal sealed class Peer(Descriptor socket) : IDisposable
{
    private const int LargestFrames = 96;

    private readonly FrameOutbox _outbox = new(LargestFrames);

    /// <summary>The end of the outbox, in stretches, each with the time at which it was sent.</summary>
    private readonly Queue<(long SentAt, int Bytes)> _delayed = new();

    private int _delayedBytes;
    private uint _lossRound;
    private ulong _frames;

    public Descriptor Socket => socket;

    /// <summary>Zero until it has said, which is the first byte that it sends.</summary>
    public byte Seat { get; set; }

    public FrameInbox Inbox { get; } = new();

    public bool HasDueFrames => _outbox.Unsent > _delayedBytes;

    /// <summary>When the oldest frame that is held back was sent.</summary>
    public long? DelayedSince => _delayed.TryPeek(out (long SentAt, int Bytes) oldest) ? oldest.SentAt : null;

    public void Send(ReadOnlySpan<byte> frame, byte from, in LinkFaults faults, long now)
    {
        if (Seat == 0 || faults.Parts(from, Seat) || IsLost(from, faults) || !_outbox.HasRoom)
        {
            return;
        }
        int before = _outbox.Unsent;
        frame.CopyTo(_outbox.Reserve(frame.Length));
        _outbox.Add(frame.Length);
        if (faults.Delay > 0 || _delayedBytes > 0)
        {
            _delayed.Enqueue((now, _outbox.Unsent - before));
            _delayedBytes += _outbox.Unsent - before;
        }
    }

    /// <summary>Writes what has waited for the delay that is in force now, so that healing holds nothing back.</summary>
    public void Flush(long delay, long now)
    {
        while (DelayedSince + delay <= now)
        {
            _delayedBytes -= _delayed.Dequeue().Bytes;
        }
        _outbox.Send(socket, keptBytes: _delayedBytes);
    }

    public void Dispose() => socket.Dispose();

    /// <summary>The finishing steps of SplitMix64.</summary>
    private static ulong Scramble(ulong number)
    {
        number = (number ^ (number >> 30)) * 0xBF58_476D_1CE4_E5B9;
        number = (number ^ (number >> 27)) * 0x94D0_49BB_1331_11EB;
        return number ^ (number >> 31);
    }

    /// <summary>It depends only on the seed, the two seats, and how many frames have gone this way since the loss was set.</summary>
    private bool IsLost(byte from, in LinkFaults faults)
    {
        if (faults.Loss == 0)
        {
            return false;
        }
        if (_lossRound != faults.LossRound)
        {
            _lossRound = faults.LossRound;
            _frames = 0;
        }
        ulong way = Scramble(((ulong)(uint)faults.Seed << 16) | ((ulong)from << 8) | Seat);
        return Math.ScaleB(Scramble(way + _frames++) >> 11, -53) < faults.Loss;
    }
}
