using System.CommandLine;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli;

/// <summary><c>minivmm completion</c>: prints the script that teaches a shell to complete the command.</summary>
internal static class CompletionCommand
{
    public static Command Create()
    {
        var shell = new Argument<string>("SHELL") { Description = "The shell to print the script for" }.AcceptOnlyFromAmong("bash", "zsh", "fish");
        var command = new Command("completion", "Print a script for shell completion") { shell };
        command.SetAction(parsed =>
        {
            using Stream script = typeof(CompletionCommand).Assembly.GetManifestResourceStream($"minivmm.{parsed.GetValue(shell)}")!;
            script.CopyTo(ProcessStream.Output);
        });
        return command;
    }
}
