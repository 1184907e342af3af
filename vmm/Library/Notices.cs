using Microsoft.Extensions.Logging;

namespace MiniVmm;

/// <summary>What the library says about a run as a whole.</summary>
internal static partial class Notices
{
    [LoggerMessage(LogLevel.Information, "no usable KVM here, so the guest runs in the lab, on an emulated host ('minivmm doctor' says why)")]
    public static partial void UsingLab(this ILogger log);

    [LoggerMessage(LogLevel.Warning, "the rest of the guest's console output is dropped: {Reason}")]
    public static partial void ConsoleDropped(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "{Report}")]
    public static partial void KernelReported(this ILogger log, string report);

    [LoggerMessage(LogLevel.Warning, "the guest did not power off, so writes that it had cached may be lost. {Reason}")]
    public static partial void NotPoweredOff(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "{Notice}")]
    public static partial void StartedFalsely(this ILogger log, string notice);
}
