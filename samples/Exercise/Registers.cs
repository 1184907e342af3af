using System.Runtime.InteropServices;
using MiniVmm.Devices.Host;

namespace MiniVmm.Samples;

/// <summary>
/// The device's side of <c>struct doubler</c> in guest.c. A real CPU may hold a store back until the next fence, which it seldom
/// does for long. This one always holds the store of <see cref="Asleep"/> back, so that a rare race can be had at will.
/// </summary>
internal sealed class Registers : IDisposable
{
    public const ulong Address = 0xD000_0000, DoorbellAddress = 0xD000_1000;

    private const int QuestionWord = 0, AnswerWord = 1, BusyWord = 2, AsleepWord = 3, AskedWord = 4;

    private readonly SemaphoreSlim _doorbell = new(0);
    private volatile bool _isPowered = true;
    private volatile bool _isWaiting;
    private bool _holdsAsleepBack;

    public Mapping Page { get; } = Mapping.Anonymous(Mapping.PageSize);

    public bool IsPowered => _isPowered;

    public uint Question => Volatile.Read(ref Words[QuestionWord]);

    public uint Answer
    {
        get => Volatile.Read(ref Words[AnswerWord]);
        set => Volatile.Write(ref Words[AnswerWord], value);
    }

    public bool Busy
    {
        get => Volatile.Read(ref Words[BusyWord]) != 0;
        set => Volatile.Write(ref Words[BusyWord], value ? 1u : 0);
    }

    /// <summary>While it is set, the guest rings the doorbell after each question.</summary>
    public bool Asleep
    {
        get => _holdsAsleepBack || Volatile.Read(ref Words[AsleepWord]) != 0;
        set
        {
            _holdsAsleepBack = value;
            if (!value)
            {
                Volatile.Write(ref Words[AsleepWord], 0);
            }
        }
    }

    /// <summary>For the checker: the last question that the guest has asked, and rung for if it had to.</summary>
    public uint Asked => Volatile.Read(ref Words[AskedWord]);

    /// <summary>For the checker: called on the poller's thread, just before the guest can see <see cref="Asleep"/>.</summary>
    public Action? BeforeAsleepShows { get; set; }

    /// <summary>For the checker: how often the poller has gone to sleep.</summary>
    public int Waits { get; private set; }

    /// <summary>For the checker: whether only a new ring can wake the poller.</summary>
    public bool IsWaiting => _isWaiting;

    private Span<uint> Words => MemoryMarshal.Cast<byte, uint>(Page.Slice(0, (AskedWord + 1) * sizeof(uint)));

    /// <summary>Has the guest see every store before it, ahead of any load after it.</summary>
    public void Fence()
    {
        if (_holdsAsleepBack)
        {
            BeforeAsleepShows?.Invoke();
            Volatile.Write(ref Words[AsleepWord], 1);
            _holdsAsleepBack = false;
        }

        Interlocked.MemoryBarrier();
    }

    /// <summary>Sleeps until the guest rings, or has rung since the last call.</summary>
    public void WaitForDoorbell()
    {
        Fence();
        Waits++;
        _isWaiting = _doorbell.CurrentCount == 0;
        _doorbell.Wait();
        _isWaiting = false;
    }

    public void Ring() => _doorbell.Release();

    public void PowerOff()
    {
        _isPowered = false;
        Ring();
    }

    public void Dispose()
    {
        _doorbell.Dispose();
        Page.Dispose();
    }
}
