using MiniVmm.Devices.Channel;
using MiniVmm.Devices.Host;
using static MiniVmm.Devices.Legacy.UartRegisters;

namespace MiniVmm.Devices.Legacy;

/// <summary>
/// The command channel on a second serial port, for a kernel with no virtio console. Its other end is
/// <c>guestkit/init/boot/serial_channel.c</c>, which says by the modem lines what a serial port cannot:
/// the channel is open while OUT1 and RTS are up, and DTR changes each time that init has read <see cref="Step"/> bytes.
/// </summary>
/// <remarks>Linux sends a byte while it probes a port, and drops input when a busy guest leaves too much of it unread.</remarks>
internal sealed class SerialChannel(Action raiseInterrupt, Action wakeRelay) : IByteDevice
{
    public const ushort FirstPort = 0x2F8;
    public const int Step = 4096;

    /// <summary>The most input that init has not said it has read. Linux holds at least 64 KiB.</summary>
    public const int Window = 4 * Step;

    private const byte OpenLines = McrOut1 | McrRts;

    private readonly Lock _gate = new();
    private readonly Uart _uart = new(raiseInterrupt, wakeRelay);
    private volatile byte _lines;
    private int _unread;

    /// <summary>When the guest first opened it, by <see cref="Clock.Now"/>; 0 until then.</summary>
    public long OpenedAt { get; private set; }

    private bool IsOpen => (_lines & (OpenLines | McrLoop)) == OpenLines;

    public byte Read(int register) => _uart.Read(register);

    public void Write(int register, byte value)
    {
        if (register == Tx && !IsOpen && (_uart.Read(Lcr) & LcrDlab) == 0)
        {
            return;
        }

        _uart.Write(register, value);
        if (register == Mcr)
        {
            SetLines(value);
            wakeRelay();
        }
    }

    public int TakeOutput(Span<byte> destination) => _uart.TakeOutput(destination);

    public int GiveInput(ReadOnlySpan<byte> input)
    {
        lock (_gate)
        {
            int room = IsOpen ? Window - _unread : 0;
            int given = _uart.GiveInput(input[..Math.Min(input.Length, room)]);
            _unread += given;
            return given;
        }
    }

    /// <inheritdoc cref="Uart.Disconnect"/>
    public void Disconnect() => _uart.Disconnect();

    public void Save(BinaryWriter saved)
    {
        lock (_gate)
        {
            _uart.Save(saved);
            saved.Write(_unread);
        }
    }

    public void Restore(BinaryReader saved)
    {
        _uart.Restore(saved);
        SetLines(_uart.Read(Mcr));
        _unread = Math.Clamp(saved.ReadInt32(), 0, Window);
    }

    private void SetLines(byte lines)
    {
        lock (_gate)
        {
            if (IsOpen && ((lines ^ _lines) & McrDtr) != 0)
            {
                _unread = Math.Max(0, _unread - Step);
            }

            _lines = lines;
            if (IsOpen && OpenedAt == 0)
            {
                OpenedAt = Clock.Now;
            }
        }
    }
}
