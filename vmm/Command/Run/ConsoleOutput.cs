using System.Text;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Text;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Run;

/// <summary>Deals the guest's console out: as it is to a user at the console, and as harmless text to the log file and <c>--verbose</c>.</summary>
internal sealed class ConsoleOutput(RunRequest request, EndingSignals signals) : IDisposable
{
    private readonly ResultFile? _file = request.ConsoleFile?.Create(isLog: true);
    private readonly Decoder _decoder = Encoding.UTF8.GetDecoder();
    private bool _hasFailed;

    public ValueTask Receive(ReadOnlyMemory<byte> output)
    {
        if (!_hasFailed)
        {
            Log(output.Span);
            Show(output.Span);
        }

        return ValueTask.CompletedTask;
    }

    public void Dispose() => _file?.Dispose();

    private void Log(ReadOnlySpan<byte> output)
    {
        Span<char> letters = stackalloc char[Encoding.UTF8.GetMaxCharCount(output.Length)];
        string text = new string(letters[.._decoder.GetChars(output, letters, flush: false)]).Replace("\r", "", StringComparison.Ordinal);
        if (request.Verbose && !request.IsOnConsole)
        {
            StandardErrorLogger.Write(text);
        }

        try
        {
            _file?.Write(Encoding.UTF8.GetBytes(PrintableText.Of(text)));
        }
        catch (IOException error)
        {
            Fail(error.Message);
        }
    }

    private void Show(ReadOnlySpan<byte> output)
    {
        try
        {
            ProcessStream.Output.Write(request.IsOnConsole ? output : []);
        }
        catch (IOException)
        {
            signals.End(ExitStatus.OfSignal(SIGPIPE));
        }
        catch (MiniVmmException error)
        {
            Fail(error.Message);
        }
    }

    private void Fail(string reason)
    {
        _hasFailed = true;
        signals.End(ExitStatus.Refused);
        StandardErrorLogger.Instance.Failed(reason);
    }
}
