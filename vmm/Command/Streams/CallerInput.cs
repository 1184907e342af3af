namespace MiniVmm.Cli.Streams;

/// <summary>Standard input on its way to a guest: raw, and watched for the escape, when the guest has a terminal for it.</summary>
internal sealed class CallerInput : IDisposable
{
    private readonly RawTerminal? _terminal;

    public CallerInput(bool raw, EndingSignals signals)
    {
        _terminal = raw ? new RawTerminal() : null;
        Stream = raw ? Keyboard.Open(quit: () => signals.End(ExitStatus.OfSignal(Tmds.Linux.LibC.SIGINT)))
            : RawTerminal.IsInBackground ? Stream.Null
            : ProcessStream.Input;
    }

    public Stream Stream { get; }

    public void Dispose() => _terminal?.Dispose();
}
