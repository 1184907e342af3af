using System.Runtime.InteropServices;
using System.Text;
using MiniVmm.Agent;

namespace MiniVmm.Cli.Streams;

/// <summary>Runs a command in a guest or a lab as if it were local: on this process's streams and terminal, and with its signals.</summary>
internal static class ForegroundCommand
{
    public static async Task<int> RunAsync(AgentClient agent, CommandRequest request, EndingSignals signals)
    {
        // A terminal changes the bytes that pass through it, so piped input or output gets none.
        bool hasTerminal = RawTerminal.IsOnInput && RawTerminal.IsOnOutput;
        using var input = new CallerInput(raw: hasTerminal, signals);
        using AgentCommand command = agent.Start(hasTerminal ? OnTerminal(request) : request);
        using PosixSignalRegistration? resizing = hasTerminal ? FollowSize(command) : null;
        signals.PassOn = command.Signal;
        try
        {
            Task<int> relaying = command.RelayAsync(input.Stream, ProcessStream.Output, ProcessStream.Error, signals.Token);
            StartupMemory.ReleaseCode();
            return await relaying;
        }
        finally
        {
            signals.PassOn = null;
        }
    }

    /// <summary>Starts a shell on the guest's serial console, which gets the size of the caller's terminal until the shell ends.</summary>
    public static async Task<int> RunOnConsoleAsync(AgentClient agent, CommandRequest request, CancellationToken cancellation)
    {
        AgentCommand shell = agent.Start(WithTerminalName(request) with { OnConsole = true, Terminal = RawTerminal.IsOnInput ? RawTerminal.Size : null });
        using PosixSignalRegistration? resizing = RawTerminal.IsOnInput ? FollowSize(shell) : null;
        return await shell.Exited.WaitAsync(cancellation);
    }

    private static PosixSignalRegistration FollowSize(AgentCommand command) => PosixSignalRegistration.Create(PosixSignal.SIGWINCH, _ => command.Resize(RawTerminal.Size));

    /// <summary>Puts the caller's kind of terminal first, so that the request's own variables override it.</summary>
    private static CommandRequest WithTerminalName(CommandRequest request) => Environment.GetEnvironmentVariable("TERM") is { } name
        ? request with { Environment = [Encoding.UTF8.GetBytes($"TERM={name}"), .. request.Environment] }
        : request;

    private static CommandRequest OnTerminal(CommandRequest request) =>
        WithTerminalName(request) with { Terminal = RawTerminal.Size, SeparateError = !RawTerminal.IsOnError };
}
