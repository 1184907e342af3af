using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace MiniVmm.Bench;

/// <summary>Tells the user which step of a long measurement is running.</summary>
internal static partial class Progress
{
    /// <summary>Takes the steps, and whatever the measured guests' monitors have to say.</summary>
    public static ILogger Log { get; set; } = NullLogger.Instance;

    public static void Show(string step) => LogStep(Log, step);

    [LoggerMessage(LogLevel.Information, "{Step}")]
    private static partial void LogStep(ILogger logger, string step);
}
