using System.CommandLine;
using MiniVmm.Cli.Arguments;

namespace MiniVmm.Cli.Run;

/// <summary><c>minivmm run</c>.</summary>
internal static class RunCommand
{
    /// <summary>Only for <c>run</c> and <c>start</c>: the other subcommands shape their machines themselves.</summary>
    public static readonly TextOption From = new("--from", "DIR", "Go on from a checkpoint, with its machine");

    private static readonly TextOption Name = new("--name", "NAME", "What list and exec call the guest, and its host name [default: run-PID]");
    private static readonly TrailingCommand Words = new("The command and its arguments, after --. With none, a shell on the console");

    public static Command Create()
    {
        var command = new Command("run", "Boot a guest, and run a command or a shell in it") { Name, From, Words };
        RunOptions.AddTo(command);
        command.SetAction((parsed, _) => GuestRun.RunAsync(RunOptions.Read(parsed, Words.Read(parsed), name: Name.Text(parsed), from: From.Text(parsed))));
        return command;
    }
}
