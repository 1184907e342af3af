using System.CommandLine;
using MiniVmm.Cli.Arguments;

namespace MiniVmm.Cli.Run;

/// <summary><c>minivmm run</c>.</summary>
internal static class RunCommand
{
    private static readonly TextOption Name = new("--name", "NAME", "What list and exec call the guest, and its host name [default: run-PID]");
    private static readonly TrailingCommand Words = new("The command and its arguments, after --. With none, a shell on the console");

    public static Command Create()
    {
        var command = new Command("run", "Boot a guest, and run a command or a shell in it") { Name, Words };
        RunOptions.AddTo(command);
        command.SetAction((parsed, _) => GuestRun.RunAsync(RunOptions.Read(parsed, Words.Read(parsed), name: Name.Text(parsed))));
        return command;
    }
}
