using System.Runtime.InteropServices;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>Turns the signals that would kill the process into a cancellation, so that it ends in good order.</summary>
internal sealed class EndingSignals : IDisposable
{
    private static readonly TimeSpan CommandGrace = TimeSpan.FromSeconds(5);
    private static readonly TimeSpan CleanUpLimit = TimeSpan.FromSeconds(15);

    private readonly CancellationTokenSource _ending = new();
    private readonly PosixSignalRegistration[] _registrations;
    private readonly Timer _lastResort;
    private int _exitStatus;

    public EndingSignals()
    {
        StandardErrorLogger.Ending = _ending.Token;

        // Cleaning up can block for ever, as it does on stalled storage.
        _lastResort = new Timer(_ => ProcessEnd.Force(ExitStatus));
        _ending.Token.Register(() => _lastResort.Change(CleanUpLimit, Timeout.InfiniteTimeSpan));

        int[] signals = [SIGHUP, SIGINT, SIGQUIT, SIGABRT, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM, SIGXCPU, SIGVTALRM, SIGPROF, SIGPWR];
        _registrations = Array.ConvertAll(signals, signal => PosixSignalRegistration.Create((PosixSignal)signal, context =>
        {
            context.Cancel = true;
            Receive(signal);
        }));
    }

    public CancellationToken Token => _ending.Token;

    public JobControl Job { get; } = new();

    /// <summary>The status for whatever first asked to end the process.</summary>
    public int ExitStatus => Volatile.Read(ref _exitStatus);

    /// <summary>While set, signals go to this command, which gets a few seconds to end by itself.</summary>
    public Action<int>? PassOn { get; set; }

    /// <summary>Runs a subcommand's work. If a signal cancels it, the status is that signal's.</summary>
    public static async Task<int> RunAsync(Func<EndingSignals, Task<int>> work)
    {
        using var signals = new EndingSignals();
        try
        {
            return await work(signals);
        }
        catch (OperationCanceledException) when (signals.Token.IsCancellationRequested)
        {
            return signals.ExitStatus;
        }
    }

    /// <summary>Ends the process as a signal would, for another reason.</summary>
    public void End(int status)
    {
        Interlocked.CompareExchange(ref _exitStatus, status, 0);
        _ = _ending.CancelAsync();
    }

    public void Dispose()
    {
        Array.ForEach(_registrations, registration => registration.Dispose());
        _lastResort.Dispose();
        Job.Dispose();
    }

    private void Receive(int signal)
    {
        int status = Streams.ExitStatus.OfSignal(signal);
        if (PassOn is not { } passOn)
        {
            BlameIfCause(signal);
            End(status);
            return;
        }

        passOn(signal);
        if (signal == SIGUSR1 || signal == SIGUSR2)
        {
            return;
        }

        // The grace is not renewed, nor cut short: timeout(1) and its like send one signal twice.
        if (Interlocked.CompareExchange(ref _exitStatus, status, 0) == 0)
        {
            ProcessEnd.Blame(signal);
            _ending.CancelAfter(CommandGrace);
        }
    }

    private void BlameIfCause(int signal)
    {
        if (ExitStatus == 0 || ExitStatus == Streams.ExitStatus.OfSignal(signal))
        {
            ProcessEnd.Blame(signal);
        }
    }
}
