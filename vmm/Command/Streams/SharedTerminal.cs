using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using Tmds.Linux;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// The caller's terminal as the <c>/dev/tty</c> of a command that has some stream elsewhere. Other programs of the pipeline
/// use it too, so it is not made raw: it takes the modes that the command asks for, and is read only when the command wants keys.
/// </summary>
internal sealed class SharedTerminal : IDisposable
{
    private const byte EndOfFile = 0x04;
    private const int MaxLine = 4096;

    private readonly Descriptor _device;
    private readonly Terminal _terminal;
    private readonly SemaphoreSlim _keysWanted = new(0, 1);
    private readonly Lock _gate = new();
    private ChangedTerminal? _changed;
    private volatile bool _isDisposed;

    private SharedTerminal(Descriptor device)
    {
        _device = device;
        _terminal = new Terminal(device.Number);
    }

    public Terminal Terminal => _terminal;

    /// <summary>Null if the caller has no terminal. It is opened afresh, so that not blocking is our own affair.</summary>
    public static SharedTerminal? TryOpen()
    {
        int flags = O_RDWR | O_NOCTTY | O_NONBLOCK;
        Descriptor? device = Descriptor.TryOpen("/dev/tty", flags);
        foreach (ProcessStream stream in new[] { ProcessStream.Input, ProcessStream.Output, ProcessStream.Error })
        {
            device ??= stream.Terminal.Exists ? stream.Descriptor.TryReopen(flags) : null;
        }

        return device is null ? null : new SharedTerminal(device);
    }

    public bool Carries(ProcessStream stream) =>
        _terminal.IsControlling ? stream.Terminal.IsControlling : stream.Descriptor.IsSameFileAs(_device);

    /// <summary>Ends when the command has, and all that it wrote to the terminal is shown.</summary>
    public async Task RelayAsync(AgentCommand command, bool isInput, CancellationToken cancellation)
    {
        // It sleeps in poll(2) for as long as nobody types.
        new Thread(() => OfferKeys(command, isInput)) { IsBackground = true, Name = "keys" }.Start();

        await using Stream records = command.TerminalRecords;
        byte[] header = new byte[Unsafe.SizeOf<TerminalRecord>()];
        byte[] text = new byte[ushort.MaxValue];
        while (await records.ReadAtLeastAsync(header, header.Length, throwOnEndOfStream: false, cancellation) == header.Length)
        {
            TerminalRecord record = MemoryMarshal.Read<TerminalRecord>(header);
            switch (record.Kind)
            {
                case RecordKind.Output:
                    Memory<byte> output = text.AsMemory(0, record.Value);
                    int count = await records.ReadAtLeastAsync(output, output.Length, throwOnEndOfStream: false, cancellation);
                    if (_device.WriteAll(text.AsSpan(0, count)) != 0)
                    {
                        // Closing the records hangs the command's terminal up too.
                        return;
                    }

                    break;
                case RecordKind.ModesOff:
                    SwitchOff((TerminalMode)record.Value);
                    break;
                case RecordKind.WantsKeys when _keysWanted.CurrentCount == 0:
                    _keysWanted.Release();
                    break;
            }
        }
    }

    /// <summary>
    /// Puts the modes back. The descriptor stays, since the thread that offers keys may still be asleep on it.
    /// </summary>
    public void Dispose()
    {
        lock (_gate)
        {
            _isDisposed = true;
            _changed?.Dispose();
        }
    }

    private static termios Without(TerminalMode off, termios settings)
    {
        uint FlagIf(TerminalMode mode, uint flag) => off.HasFlag(mode) ? flag : 0;

        settings.c_lflag &= ~FlagIf(TerminalMode.Echo, ECHO);
        settings.c_lflag &= ~(FlagIf(TerminalMode.Signals, ISIG) | FlagIf(TerminalMode.Extensions, IEXTEN));
        settings.c_iflag &= ~(FlagIf(TerminalMode.FlowControl, IXON) | FlagIf(TerminalMode.ReturnAsNewline, ICRNL));
        settings.c_oflag &= ~FlagIf(TerminalMode.AddReturns, OPOST);
        return off.HasFlag(TerminalMode.Lines) ? Terminal.KeyByKey(settings) : settings;
    }

    private void SwitchOff(TerminalMode off)
    {
        lock (_gate)
        {
            if (off == TerminalMode.None || _isDisposed)
            {
                _changed?.Dispose();
                _changed = null;
            }
            else if (_changed is null)
            {
                _changed = new ChangedTerminal(_terminal, settings => Without(off, settings));
            }
            else
            {
                _changed.ChangeTo(settings => Without(off, settings));
            }
        }
    }

    private void OfferKeys(AgentCommand command, bool isInput)
    {
        byte[] keys = new byte[MaxLine];
        while (!_isDisposed && _terminal.Exists)
        {
            if (!_device.WaitReadable() || _terminal.IsInBackground)
            {
                Thread.Sleep(Keyboard.BackgroundPause);
                continue;
            }

            // The guest cannot see a command that waits in poll(2), so standard input is urged on it, unless a pager has the keyboard.
            command.OfferKeys(urge: isInput && (_terminal.Settings.c_lflag & ICANON) != 0);
            _keysWanted.Wait();
            int count = _isDisposed || _terminal.IsInBackground ? -EAGAIN : _device.Read(keys);
            if (count != -EAGAIN)
            {
                command.SendKeysAsync(count > 0 ? keys.AsMemory(0, count) : new[] { EndOfFile }).Wait();
            }
        }
    }
}
