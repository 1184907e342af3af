using Microsoft.Extensions.Logging;

namespace MiniVmm.Cli.Streams;

/// <summary>What the command says of its own accord.</summary>
internal static partial class Notices
{
    [LoggerMessage(LogLevel.Error, "{Reason}")]
    public static partial void Failed(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Error, "The timeout of {Seconds} s passed, so the guest was stopped.{LastWords}")]
    public static partial void TimedOut(this ILogger log, double seconds, string lastWords);

    [LoggerMessage(LogLevel.Error, "The timeout of {Seconds} s passed, so the command was killed. The guest '{Name}' stays.{Explanation}")]
    public static partial void CommandTimedOut(this ILogger log, double seconds, string name, string explanation);

    [LoggerMessage(LogLevel.Error, "'minivmm stop' ended the run.")]
    public static partial void StoppedFromOutside(this ILogger log);

    [LoggerMessage(LogLevel.Warning, "{File}: these settings are not supported, and are ignored: {Settings}")]
    public static partial void IgnoringSettings(this ILogger log, string file, string settings);

    [LoggerMessage(LogLevel.Information, "this is the guest's console; {Keys} quits")]
    public static partial void ConsoleConnected(this ILogger log, string keys);

    [LoggerMessage(LogLevel.Warning, "the guest does not respond, so nothing was copied out of it")]
    public static partial void NothingCopiedOut(this ILogger log);
}
