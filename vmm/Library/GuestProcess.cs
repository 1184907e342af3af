using System.Text;
using System.Text.RegularExpressions;
using MiniVmm.Agent;
using MiniVmm.Text;

namespace MiniVmm;

/// <summary>A program that runs in a guest while your code goes on, from <see cref="VirtualMachine.StartProcess"/>. Disposing of it kills it.</summary>
public sealed class GuestProcess : IAsyncDisposable
{
    private const int HighestSignal = 64, ShownLines = 20;

    /// <summary>A guest that is wedged kills nothing, and must not hold up a test's end.</summary>
    private static readonly TimeSpan KillPatience = TimeSpan.FromSeconds(10);

    private readonly AgentCommand _command;
    private readonly ProcessOutput _output;
    private readonly ProcessOutput _error;
    private readonly Task<int> _exited;
    private TaskCompletionSource _changed = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <param name="command">It is taken over.</param>
    /// <param name="streams">Has the caller's streams.</param>
    /// <param name="watch">Turns a lost agent into the reason why the guest ended.</param>
    internal GuestProcess(AgentCommand command, GuestCommand streams, Func<Task<int>, Task<int>> watch)
    {
        _command = command;
        _output = new ProcessOutput(streams.Output, NoteChange);
        _error = new ProcessOutput(streams.Error, NoteChange);
        _exited = Task.Run(() => watch(command.RelayAsync(streams.Input, _output, _error, CancellationToken.None)));
    }

    /// <summary>Its standard output so far, read as UTF-8. At least the last 8 million characters are kept.</summary>
    public string Output => _output.ToString();

    /// <summary>Its standard error, likewise.</summary>
    public string Error => _error.ToString();

    /// <summary>Whether it has ended, or its guest has.</summary>
    public bool HasExited => _exited.IsCompleted;

    /// <summary>Sends a signal to its process group, by Linux's number: 15 is SIGTERM. Once it has ended, this does nothing.</summary>
    public void Signal(int signal)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(signal);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(signal, HighestSignal);
        _command.Signal(signal);
    }

    /// <summary>Waits for its end. Cancelling ends only the wait.</summary>
    /// <exception cref="GuestEndedException">The guest ended first.</exception>
    public async Task<CommandResult> WaitForExitAsync(CancellationToken cancellation = default)
    {
        int status = await _exited.WaitAsync(cancellation).ConfigureAwait(false);
        return new CommandResult { ExitStatus = status, Output = Output, Error = Error };
    }

    /// <summary>Waits until either stream has a line that holds <paramref name="text"/>, and gives that line. Earlier lines count too.</summary>
    /// <exception cref="MiniVmmException">It ended without one. The message has its last lines.</exception>
    public Task<string> WaitForLineAsync(string text, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(text);
        return WaitForLineAsync(line => line.Contains(text, StringComparison.Ordinal), text, cancellation);
    }

    /// <summary>The same for a line in which <paramref name="pattern"/> is found, with the match.</summary>
    /// <exception cref="MiniVmmException">It ended without one. The message has its last lines.</exception>
    public async Task<Match> WaitForMatchAsync(Regex pattern, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(pattern);
        return pattern.Match(await WaitForLineAsync(pattern.IsMatch, pattern.ToString(), cancellation).ConfigureAwait(false));
    }

    /// <summary>Kills it if it still runs, and waits for that.</summary>
    public async ValueTask DisposeAsync()
    {
        _command.Dispose();
        await ((Task)_exited.WaitAsync(KillPatience)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private void NoteChange() => Interlocked.Exchange(ref _changed, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();

    private async Task<string> WaitForLineAsync(Func<string, bool> fits, string wanted, CancellationToken cancellation)
    {
        long outputSeen = 0;
        long errorSeen = 0;
        while (true)
        {
            Task changed = Volatile.Read(ref _changed).Task;
            bool hasEnded = HasExited;
            string[] lines = [.. _output.TakeLines(ref outputSeen, hasEnded), .. _error.TakeLines(ref errorSeen, hasEnded)];
            if (lines.Select(line => line.TrimEnd('\r')).FirstOrDefault(fits) is { } found)
            {
                return found;
            }

            if (hasEnded)
            {
                int status = await _exited.ConfigureAwait(false);
                throw new MiniVmmException($"The process ended with status {status}, and no line of its output has '{wanted}'.{LastOf(Output)}{LastOf(Error)}");
            }

            await Task.WhenAny(changed, _exited).WaitAsync(cancellation).ConfigureAwait(false);
        }
    }

    private static string LastOf(string text)
    {
        var tail = new LastLines(ShownLines);
        tail.Append(Encoding.UTF8.GetBytes(text));
        return text == "" ? "" : $"\n{tail}";
    }
}
