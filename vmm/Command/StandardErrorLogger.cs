using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli;

/// <summary>Writes MiniVmm's own words to standard error, at once and with nothing in them that a terminal would obey.</summary>
internal sealed class StandardErrorLogger : ILogger
{
    public static StandardErrorLogger Instance { get; } = new();

    public LogLevel Threshold { get; set; } = LogLevel.Information;

    public bool IsEnabled(LogLevel logLevel) => logLevel >= Threshold;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        if (IsEnabled(logLevel))
        {
            Write($"minivmm: {(logLevel == LogLevel.Warning ? "warning: " : "")}{formatter(state, exception)}\n");
        }
    }

    public static void Write(string text)
    {
        string shown = PrintableText.Of(text).Replace("\n", RawTerminal.IsActive ? "\r\n" : "\n", StringComparison.Ordinal);
        try
        {
            ProcessStream.Error.Write(Encoding.UTF8.GetBytes(shown));
        }
        catch (Exception error) when (error is IOException or MiniVmmException)
        {
            // There is nowhere left to say so, and the exit status still tells the outcome.
        }
    }
}
