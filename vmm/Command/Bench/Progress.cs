using Microsoft.Extensions.Logging;

namespace MiniVmm.Cli.Bench;

/// <summary>Tells the user which step of a long measurement is running.</summary>
internal static partial class Progress
{
    public static void Show(string step) => LogStep(StandardErrorLogger.Instance, step);

    [LoggerMessage(LogLevel.Information, "{Step}")]
    private static partial void LogStep(ILogger logger, string step);
}
