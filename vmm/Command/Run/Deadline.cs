using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Run;

/// <summary>A <c>--timeout</c>. When it passes, it first looks at what the guest is doing, since ending the command destroys that.</summary>
internal sealed class Deadline : IDisposable
{
    private readonly TaskCompletionSource _explained = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly EndingSignals _signals;
    private readonly Timer _timer;
    private volatile bool _hasPassed;

    public Deadline(TimeSpan? limit, EndingSignals signals)
    {
        _signals = signals;
        _timer = new Timer(_ => _ = PassAsync(), null, limit ?? Timeout.InfiniteTimeSpan, Timeout.InfiniteTimeSpan);
    }

    /// <summary>Set it once there is a guest to ask.</summary>
    public Func<Task<string>>? Explain { get; set; }

    /// <summary>Sentences to follow another, or nothing.</summary>
    public string Explanation { get; private set; } = "";

    /// <summary>A command that ends while the guest is being looked at was still too late.</summary>
    public async Task ThrowIfPassedAsync()
    {
        if (_hasPassed)
        {
            await _explained.Task;
            _signals.Token.ThrowIfCancellationRequested();
        }
    }

    public void Dispose() => _timer.Dispose();

    private async Task PassAsync()
    {
        _hasPassed = true;
        if (Explain is { } explain && !_signals.Token.IsCancellationRequested
            && await Task.WhenAny(Task.Run(explain)) is { IsCompletedSuccessfully: true } explaining)
        {
            Explanation = await explaining;
        }

        _signals.End(ExitStatus.TimedOut);
        _explained.SetResult();
    }
}
