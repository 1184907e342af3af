using Microsoft.Extensions.Logging;

namespace MiniVmm.PowerCuts;

/// <summary>What a power-cut test says while it runs.</summary>
internal static partial class PowerCutNotices
{
    [LoggerMessage(LogLevel.Information, "recording the workload on {Disk}")]
    public static partial void RecordingWorkload(this ILogger log, string disk);

    [LoggerMessage(LogLevel.Information, "recorded {Writes} writes and {Flushes} flushes, which give {Cuts} moments to cut the power at")]
    public static partial void RecordedWorkload(this ILogger log, int writes, int flushes, int cuts);

    [LoggerMessage(LogLevel.Information, "checked {Tried} of at most {Most} states, at {MomentsTried} of {Moments} moments; about {Estimate} to go")]
    public static partial void CheckedStates(this ILogger log, int tried, int most, int momentsTried, int moments, string estimate);

    [LoggerMessage(LogLevel.Information, "stopped following the workload's calls, since {Reason}; a finding after that names no file")]
    public static partial void CallsCutShort(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Information, "running the workload again for each {Kind} that it sent, {Count} in all, with that one failing")]
    public static partial void FailingEach(this ILogger log, string kind, int count);

    [LoggerMessage(LogLevel.Information, "failed {Kind} {Number} of {Count}; about {Estimate} to go")]
    public static partial void FailedSoFar(this ILogger log, string kind, int number, int count, string estimate);

    [LoggerMessage(LogLevel.Information, "state {Number} fails the check; trying it again in a new guest, and with fewer lost writes")]
    public static partial void ShrinkingState(this ILogger log, int number);

    [LoggerMessage(LogLevel.Information, "{Reason}, so each such check needs a new guest, which is slower")]
    public static partial void NeedsNewGuest(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "state {Number} failed the check and then passed it in a new guest, so it is no finding. From here on each check gets a new guest. The failure:\n{Output}")]
    public static partial void FailureNotRepeated(this ILogger log, int number, string output);
}
