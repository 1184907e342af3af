using System.Diagnostics;
using MiniVmm.PowerCuts.Model;

namespace MiniVmm.PowerCuts;

/// <summary>When a search must end with a report: once its time is up, which runs from now, or once it is stopped.</summary>
internal sealed class Deadline : IDisposable
{
    private static readonly TimeSpan ProgressInterval = TimeSpan.FromSeconds(5);

    private readonly PowerCutOptions _options;
    private readonly CancellationTokenSource _passed;
    private readonly long _began = Stopwatch.GetTimestamp();
    private TimeSpan _lastProgress;

    public Deadline(PowerCutOptions options)
    {
        _options = options;
        _passed = CancellationTokenSource.CreateLinkedTokenSource(options.Stop);
        _passed.CancelAfter(options.Time ?? Timeout.InfiniteTimeSpan);
    }

    public CancellationToken Token => _passed.Token;

    public bool HasPassed => _passed.IsCancellationRequested || _options.Stop.IsCancellationRequested;

    public SearchEnd Cause => _options.Stop.IsCancellationRequested ? SearchEnd.Stopped : SearchEnd.Time;

    /// <summary>How long the rest will take, as in "40 s". Null if that was told a moment ago.</summary>
    public string? EstimateIfDue(int done, int most)
    {
        TimeSpan elapsed = Stopwatch.GetElapsedTime(_began);
        if (elapsed - _lastProgress < ProgressInterval || done == 0 || done >= most)
        {
            return null;
        }

        _lastProgress = elapsed;
        double seconds = Math.Min(elapsed.TotalSeconds / done * (most - done), (_options.Time - elapsed)?.TotalSeconds ?? double.MaxValue);
        return seconds < 90 ? $"{Math.Max(1, seconds):0} s" : $"{seconds / 60:N0} min";
    }

    public void Dispose() => _passed.Dispose();
}
