using System.Text;
using Microsoft.Extensions.Logging;
using MiniVmm.Text;

namespace MiniVmm.Cli.Streams;

/// <summary>Writes MiniVmm's own words to standard error, at once and with nothing in them that a terminal would obey.</summary>
internal sealed class StandardErrorLogger : ILogger
{
    private static readonly TimeSpan LastWordsPatience = TimeSpan.FromSeconds(1);

    public static StandardErrorLogger Instance { get; } = new();

    /// <summary>Once this is cancelled, a standard error that nobody reads no longer holds the process up.</summary>
    public static CancellationToken Ending { get; set; }

    /// <summary>Takes the words of a process that has let go of its standard error.</summary>
    public static Action<string>? Diverted { get; set; }

    public LogLevel Threshold { get; set; } = LogLevel.Information;

    public bool IsEnabled(LogLevel logLevel) => logLevel >= Threshold;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        bool isRepeat = eventId.Name == nameof(MiniVmm.Notices.UsingLab) && TestRunner.WasTold();
        if (IsEnabled(logLevel) && !isRepeat)
        {
            Write($"minivmm: {(logLevel == LogLevel.Warning ? "warning: " : "")}{formatter(state, exception)}\n");
        }
    }

    public static void Write(string text)
    {
        if (Diverted is { } keep)
        {
            keep(text);
            return;
        }

        string shown = PrintableText.Of(text).Replace("\n", ChangedTerminal.NeedsReturns ? "\r\n" : "\n", StringComparison.Ordinal);

        // A failed write is not looked at: there is nowhere left to say so, and the exit status still tells the outcome.
        Task written = ProcessStream.Error.WriteAsync(Encoding.UTF8.GetBytes(shown)).AsTask();
        Task.WaitAny(written.WaitAsync(Ending));
        Task.WaitAny([written], LastWordsPatience);
    }
}
