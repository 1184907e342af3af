using System.IO.Pipelines;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// The terminal on standard input, held raw so that every key reaches the guest.
/// It is read ahead of the guest, so that the escape works even when the guest reads nothing.
/// </summary>
internal sealed class Keyboard : IDisposable
{
    /// <summary>Nothing says when a job that runs is brought to the foreground, so it looks this often.</summary>
    public static readonly TimeSpan BackgroundPause = TimeSpan.FromMilliseconds(200);

    private const int ReadAheadBytes = 4 << 20;
    private const byte ControlC = 0x03, ControlBackslash = 0x1c;

    private readonly ChangedTerminal _raw = new(Terminal.OnInput, Terminal.Raw);
    private readonly Pipe _typed =
        new(new PipeOptions(pauseWriterThreshold: ReadAheadBytes, resumeWriterThreshold: ReadAheadBytes / 2));
    private volatile bool _sawInterrupt, _sawQuit, _isDisposed;

    public Keyboard(EndingSignals signals)
    {
        Keys = _typed.Reader.AsStream();
        _ = Task.Run(() => ReadAheadAsync(signals));
    }

    /// <summary>Standard input is a terminal that this job may read.</summary>
    public static bool IsPresent => Terminal.OnInput.Exists && !Terminal.OnInput.IsInBackground;

    /// <summary>What is typed, less the escape.</summary>
    public Stream Keys { get; }

    /// <summary>Whether the key that raises this signal was typed.</summary>
    public bool HasRaised(int signal) => (signal == SIGINT && _sawInterrupt) || (signal == SIGQUIT && _sawQuit);

    public void Dispose()
    {
        _isDisposed = true;
        _raw.Dispose();
    }

    private async Task ReadAheadAsync(EndingSignals signals)
    {
        var escape = new EscapeFilter();
        byte[] keys = new byte[4096];
        for (int count; (count = await ReadAsync(keys)) > 0;)
        {
            _sawInterrupt |= keys.AsSpan(0, count).Contains(ControlC);
            _sawQuit |= keys.AsSpan(0, count).Contains(ControlBackslash);
            if (!escape.Pass(keys.AsSpan(0, count), _typed.Writer))
            {
                signals.End(ExitStatus.OfSignal(SIGINT));
                return;
            }

            await _typed.Writer.FlushAsync();
        }

        await _typed.Writer.CompleteAsync();
    }

    /// <summary>
    /// A read that was under way when the job went to the background would stop it, so this only reads what is there.
    /// </summary>
    private async Task<int> ReadAsync(byte[] keys)
    {
        while (!_isDisposed)
        {
            bool isReadable = ProcessStream.Input.Descriptor.WaitReadable();
            if (Terminal.OnInput.IsInBackground)
            {
                await Task.Delay(BackgroundPause);
                _raw.Apply();
            }
            else if (isReadable && !_isDisposed)
            {
                return ProcessStream.Input.Read(keys);
            }
        }

        return 0;
    }
}
