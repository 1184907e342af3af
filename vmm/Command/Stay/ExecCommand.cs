using System.CommandLine;
using System.CommandLine.Parsing;
using Microsoft.Extensions.Logging.Abstractions;
using MiniVmm.Agent;
using MiniVmm.Cli.Arguments;
using MiniVmm.Cli.Run;
using MiniVmm.Cli.Streams;
using MiniVmm.Devices.Host;
using MiniVmm.Staying;
using MiniVmm.Text;

namespace MiniVmm.Cli.Stay;

/// <summary><c>minivmm exec</c>.</summary>
internal static class ExecCommand
{
    private static readonly TimeSpan ExplainPatience = TimeSpan.FromSeconds(15);

    private static readonly GuestName Name = new("A guest that 'minivmm list' shows");
    private static readonly TextOption User = new("--user", "NAME|UID[:GID]", "Who runs the command [default: the guest's --user]");
    private static readonly TextOption Env = new("--env", "NAME=VALUE", "Set a variable; a bare NAME passes yours on");
    private static readonly TextOption Workdir = new("--workdir", "DIR", "The command's folder in the guest [default: as for run]");
    private static readonly TextOption Timeout = new("--timeout", "TIME", "Kill the command after 30s, 5m...; the guest goes on");
    private static readonly Option<bool> Detach = new("--detach") { Description = "Return once the program has started, and drop its output" };
    private static readonly TrailingCommand Words = new("The command and its arguments, after --. With none, a shell");

    public static Command Create()
    {
        var command = new Command("exec", "Run a command or a shell in a guest that is running") { Name, User, Env, Workdir, Timeout, Detach, Words };
        command.SetAction((parsed, _) => EndingSignals.RunAsync(signals => RunAsync(parsed, signals)));
        return command;
    }

    private static async Task<int> RunAsync(ParseResult parsed, EndingSignals signals)
    {
        if (parsed.Tokens.TakeWhile(token => token.Type != TokenType.DoubleDash).All(token => !parsed.GetResult(Name)!.Tokens.Contains(token)))
        {
            throw new MiniVmmException("The guest's name is missing. Put it first, as in: minivmm exec NAME -- uname -r");
        }

        string name = Name.Read(parsed);
        var command = new CommandRequest(Words.Read(parsed))
        {
            Environment = [.. Env.All(parsed).Select(RunOptions.ReadVariable)],
            Detached = parsed.GetValue(Detach),
        };
        if (command is { Detached: true, Arguments.Count: 0 })
        {
            throw new MiniVmmException($"{Detach.Name} needs a command. Put one after two dashes.");
        }

        var call = new ExecCall(User.Text(parsed), Workdir.Text(parsed), HostFiles.FullPath("."), ProcessStrings.Environment);
        TimeSpan? limit = Timeout.Text(parsed) is { } time ? Durations.Parse(time, Timeout.Name) : null;
        using var deadline = new Deadline(limit, signals) { Explain = () => ExplainAsync(name) };
        try
        {
            int status = await RunAsync(name, call, command, signals);
            await deadline.ThrowIfPassedAsync();
            return status;
        }
        catch (OperationCanceledException) when (signals.ExitStatus == ExitStatus.TimedOut)
        {
            StandardErrorLogger.Instance.CommandTimedOut(limit!.Value.TotalSeconds, name, deadline.Explanation);
            return ExitStatus.TimedOut;
        }
    }

    private static async Task<int> RunAsync(string name, ExecCall call, CommandRequest command, EndingSignals signals)
    {
        using var guest = GuestConnection.Open(name);
        CommandSetting setting = (await guest.CallAsync(call, signals.Token)).Setting!;
        command = command with
        {
            User = setting.User,
            WorkingDirectory = ByteText.Decode(setting.Folder),
            Environment = [.. setting.Variables, .. command.Environment],
            Limits = setting.TakesCallersLimits ? ProcessLimits.Read() : null,
        };
        await using var agent = new AgentClient(guest.Channel, NullLogger.Instance);
        try
        {
            await agent.Ready.WaitAsync(signals.Token);
            return command.Detached ? await LeaveRunningAsync(agent, command, signals.Token) : await ForegroundCommand.RunAsync(agent, command, signals);
        }
        catch (AgentGoneException)
        {
            throw await guest.DescribeEndAsync(signals.Token);
        }
    }

    private static async Task<int> LeaveRunningAsync(AgentClient agent, CommandRequest command, CancellationToken cancellation)
    {
        using AgentCommand starting = agent.Start(command);
        return await starting.RelayAsync(source: null, Stream.Null, ProcessStream.Error, cancellation);
    }

    private static async Task<string> ExplainAsync(string name)
    {
        using var guest = GuestConnection.Open(name);
        if (guest.Record.State == GuestState.Starting)
        {
            return " It is still starting.";
        }

        using var patience = new CancellationTokenSource(ExplainPatience);
        return (await guest.CallAsync(new ExplainCall(), patience.Token)).Text ?? "";
    }
}
