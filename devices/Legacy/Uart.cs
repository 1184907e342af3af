using MiniVmm.Devices.Channel;
using static MiniVmm.Devices.Legacy.UartRegisters;

namespace MiniVmm.Devices.Legacy;

/// <summary>
/// A 16550A that never drops a byte. A vCPU that writes to a full buffer waits, and input is held back until the guest
/// raises RTS, because Linux throws away whatever arrives before it has opened the port.
/// </summary>
/// <param name="raiseInterrupt">Sends one edge to the guest.</param>
/// <param name="wakeRelay">Says that there is now output to take, or room for input.</param>
internal sealed class Uart(Action raiseInterrupt, Action wakeRelay) : IByteDevice
{
    public const ushort FirstPort = 0x3F8;
    public const byte PortCount = 8;
    public const int OutputCapacity = 16 * 1024;
    public const int InputCapacity = 256;

    private const byte IirFifosEnabled = 0xC0;

    private readonly object _gate = new();
    private readonly byte[] _output = new byte[OutputCapacity];
    private readonly Queue<byte> _input = new(InputCapacity);
    private readonly byte[] _divisor = [1, 0];
    private int _outputLength;
    private byte _interruptEnable, _lineControl, _modemControl, _scratch;
    private bool _fifosEnabled, _transmitterEmptyPending, _interruptHigh, _disconnected;

    private bool Looped => (_modemControl & McrLoop) != 0;

    private bool DataReady => _input.Count > 0 && (_modemControl & McrRts) != 0 && !Looped;

    private byte PendingInterrupt =>
        DataReady && (_interruptEnable & IerRdi) != 0 ? IirRdi
        : _transmitterEmptyPending && (_interruptEnable & IerThri) != 0 ? IirThri
        : IirNoInt;

    public byte Read(int register)
    {
        lock (_gate)
        {
            byte value = register switch
            {
                _ when IsDivisor(register) => _divisor[register],
                Rx => TakeInput(),
                Ier => _interruptEnable,
                Iir => IdentifyInterrupt(),
                Lcr => _lineControl,
                Mcr => _modemControl,
                Lsr => (byte)(LsrThre | LsrTemt | (DataReady ? LsrDr : 0)),
                Msr => ModemStatus(),
                _ => _scratch,
            };
            UpdateInterrupt();
            return value;
        }
    }

    public void Write(int register, byte value)
    {
        lock (_gate)
        {
            switch (register)
            {
                case var _ when IsDivisor(register):
                    _divisor[register] = value;
                    break;
                case Tx:
                    Transmit(value);
                    break;
                case Ier:
                    _transmitterEmptyPending |= (value & ~_interruptEnable & IerThri) != 0;
                    _interruptEnable = (byte)(value & 0x0F);
                    break;
                case Fcr:
                    _fifosEnabled = (value & FcrEnableFifo) != 0;
                    break;
                case Lcr:
                    _lineControl = value;
                    break;
                case Mcr:
                    _modemControl = (byte)(value & 0x1F);
                    break;
                case Scr:
                    _scratch = value;
                    break;
            }

            UpdateInterrupt();
        }
    }

    /// <summary>Takes more only once the guest has read all it had, so that its interrupt handler comes to an end.</summary>
    public int GiveInput(ReadOnlySpan<byte> input)
    {
        lock (_gate)
        {
            ReadOnlySpan<byte> accepted = _input.Count == 0 ? input[..Math.Min(input.Length, InputCapacity)] : [];
            foreach (byte value in accepted)
            {
                _input.Enqueue(value);
            }

            UpdateInterrupt();
            return accepted.Length;
        }
    }

    public int TakeOutput(Span<byte> destination)
    {
        lock (_gate)
        {
            int length = _outputLength;
            _output.AsSpan(0, length).CopyTo(destination);
            _outputLength = 0;
            Monitor.PulseAll(_gate);
            return length;
        }
    }

    /// <summary>From now on a full buffer drops output instead of holding a vCPU, so that the machine can stop.</summary>
    public void Disconnect()
    {
        lock (_gate)
        {
            _disconnected = true;
            Monitor.PulseAll(_gate);
        }
    }

    /// <summary>The registers. Bytes on their way belong to this run, and are left out.</summary>
    public void Save(BinaryWriter saved)
    {
        lock (_gate)
        {
            saved.Write([_divisor[0], _divisor[1], _interruptEnable, _lineControl, _modemControl, _scratch]);
            saved.Write(_fifosEnabled);
            saved.Write(_transmitterEmptyPending);
        }
    }

    public void Restore(BinaryReader saved)
    {
        lock (_gate)
        {
            saved.BaseStream.ReadExactly(_divisor);
            (_interruptEnable, _lineControl, _modemControl, _scratch) = (saved.ReadByte(), saved.ReadByte(), saved.ReadByte(), saved.ReadByte());
            (_fifosEnabled, _transmitterEmptyPending) = (saved.ReadBoolean(), saved.ReadBoolean());
            UpdateInterrupt();
        }
    }

    private bool IsDivisor(int register) => register <= Ier && (_lineControl & LcrDlab) != 0;

    private void Transmit(byte value)
    {
        while (_outputLength == OutputCapacity && !_disconnected)
        {
            Monitor.Wait(_gate);
        }

        _transmitterEmptyPending = true;
        if (_outputLength < OutputCapacity && !Looped)
        {
            _output[_outputLength++] = value;
            if (_outputLength == 1)
            {
                wakeRelay();
            }
        }
    }

    private byte TakeInput()
    {
        if (!DataReady)
        {
            return 0;
        }

        if (_input.Count == 1)
        {
            wakeRelay();
        }

        return _input.Dequeue();
    }

    private byte IdentifyInterrupt()
    {
        byte pending = PendingInterrupt;
        _transmitterEmptyPending &= pending != IirThri;
        return (byte)(pending | (_fifosEnabled ? IirFifosEnabled : 0));
    }

    private byte ModemStatus()
    {
        int Loop(byte output, byte input) => !Looped || (_modemControl & output) != 0 ? input : 0;
        return (byte)(Loop(McrRts, MsrCts) | Loop(McrDtr, MsrDsr) | Loop(McrOut2, MsrDcd) | (Looped ? Loop(McrOut1, MsrRi) : 0));
    }

    private void UpdateInterrupt()
    {
        bool high = PendingInterrupt != IirNoInt;
        if (high && !_interruptHigh)
        {
            raiseInterrupt();
        }

        _interruptHigh = high;
    }
}
