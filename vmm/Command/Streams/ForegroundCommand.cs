using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Agent;
using MiniVmm.Devices.Host;
using static Tmds.Linux.LibC;

namespace MiniVmm.Cli.Streams;

/// <summary>
/// Runs a command in a guest or a lab as if it were local: on this process's streams and terminal, and with its
/// signals.
/// </summary>
internal static class ForegroundCommand
{
    /// <summary>How long the last output of a command that has stopped may hold up the stop of this process.</summary>
    private static readonly TimeSpan DrainPatience = TimeSpan.FromSeconds(1);

    public static Task<int> RunAsync(AgentClient agent, CommandRequest request, EndingSignals signals) =>
        Keyboard.IsPresent && ProcessStream.Output.Terminal.Exists
            ? RunOnTerminalAsync(agent, request, signals)
            : RunOnStreamsAsync(agent, request, signals);

    /// <summary>
    /// Starts a shell on the guest's serial console, which gets the size of the caller's terminal until the shell ends.
    /// </summary>
    public static async Task<int> RunOnConsoleAsync(AgentClient agent, CommandRequest request, CancellationToken cancellation)
    {
        Terminal? terminal = Keyboard.IsPresent ? Terminal.OnInput : null;
        AgentCommand shell = agent.Start(WithTerminal(request, terminal) with { OnConsole = true });
        using PosixSignalRegistration? resizing = FollowSize(shell, terminal);
        return await shell.Exited.WaitAsync(cancellation);
    }

    /// <summary>The command has the terminal to itself, so the guest's does all the work, and the caller's is raw.</summary>
    private static async Task<int> RunOnTerminalAsync(AgentClient agent, CommandRequest request, EndingSignals signals)
    {
        using var keyboard = new Keyboard(signals);
        using AgentCommand command = agent.Start(
            WithTerminal(request, Terminal.OnInput) with { SeparateError = !ProcessStream.Error.Terminal.Exists });
        using PosixSignalRegistration? resizing = FollowSize(command, Terminal.OnInput);

        // It is stopped once at a time, whatever the guest says.
        Task stopping = Task.CompletedTask;
        command.Stopped = () => stopping = stopping.IsCompleted ? Task.Run(() => StopWith(command, signals)) : stopping;

        int status = await RelayAsync(command, stop => command.FeedAsync(keyboard.Keys, stop), signals);
        ProcessEnd.Blame(command.FatalSignal, wasTyped: keyboard.HasRaised(command.FatalSignal ?? 0));
        return status;
    }

    private static async Task<int> RunOnStreamsAsync(AgentClient agent, CommandRequest request, EndingSignals signals)
    {
        using SharedTerminal? shared = SharedTerminal.TryOpen();
        using CallerInput? input = shared?.Carries(ProcessStream.Input) == true ? null : new CallerInput();
        StreamKind inputKind = input?.Kind ?? (Keyboard.IsPresent ? StreamKind.SharedTerminal : StreamKind.Null);
        request = shared is null ? request : WithTerminal(request, shared.Terminal);
        using AgentCommand command = agent.Start(request with
        {
            Streams = (inputKind, KindOf(ProcessStream.Output, shared), KindOf(ProcessStream.Error, shared)),
            InputFile = input?.File,
            SharesTerminal = shared is not null,
        });
        using PosixSignalRegistration? resizing = FollowSize(command, shared?.Terminal);
        bool readsTerminal = inputKind == StreamKind.SharedTerminal;
        Task showing = shared is null ? Task.CompletedTask : Task.Run(() => shared.RelayAsync(command, readsTerminal, signals.Token));
        try
        {
            int status = await RelayAsync(command, FeedAsync, signals);
            await showing.WaitAsync(signals.Token);
            input?.RequireWhole();
            ProcessEnd.Blame(command.FatalSignal);
            return status;
        }
        catch (AgentGoneException)
        {
            // A crash's last words come before the news of it.
            await showing.WaitAsync(signals.Token);
            throw;
        }
        finally
        {
            input?.Settle(command);
        }

        Task FeedAsync(CancellationToken stop) => input?.FeedAsync(command, stop) ?? command.FeedAsync(Stream.Null, stop);
    }

    private static StreamKind KindOf(ProcessStream output, SharedTerminal? shared)
    {
        if (shared?.Carries(output) == true)
        {
            return StreamKind.SharedTerminal;
        }

        bool isMerged = output == ProcessStream.Error && output.Descriptor.IsSameFileAs(ProcessStream.Output.Descriptor);
        return isMerged ? StreamKind.SameAsOutput : StreamKind.Pipe;
    }

    private static async Task<int> RelayAsync(AgentCommand command, Func<CancellationToken, Task> feed, EndingSignals signals)
    {
        signals.PassOn = command.Signal;
        try
        {
            Task<int> relaying = command.RelayWithFeederAsync(feed, ProcessStream.Output, ProcessStream.Error, signals.Token);
            StartupMemory.ReleaseCode();
            return await relaying;
        }
        finally
        {
            signals.PassOn = null;
        }
    }

    private static void StopWith(AgentCommand command, EndingSignals signals)
    {
        SpinWait.SpinUntil(() => command.IsDrained, DrainPatience);
        signals.Job.Stop(withRestOfJob: true);
        command.Resize(SizeOf(Terminal.OnInput));
        command.Signal(SIGCONT);
    }

    private static TerminalSize SizeOf(Terminal terminal)
    {
        (ushort rows, ushort columns) = terminal.Size;
        return new TerminalSize(rows, columns);
    }

    private static PosixSignalRegistration? FollowSize(AgentCommand command, Terminal? terminal) =>
        terminal is null ? null : PosixSignalRegistration.Create(PosixSignal.SIGWINCH, _ => command.Resize(SizeOf(terminal)));

    /// <summary>Puts the caller's kind of terminal first, so that the request's own variables override it.</summary>
    private static CommandRequest WithTerminal(CommandRequest request, Terminal? terminal)
    {
        request = request with { Terminal = terminal is null ? null : SizeOf(terminal) };
        return Environment.GetEnvironmentVariable("TERM") is { } name
            ? request with { Environment = [Encoding.UTF8.GetBytes($"TERM={name}"), .. request.Environment] }
            : request;
    }
}
