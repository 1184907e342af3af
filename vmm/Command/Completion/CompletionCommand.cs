using System.CommandLine;
using MiniVmm.Cli.Streams;

namespace MiniVmm.Cli.Completion;

/// <summary><c>minivmm completion</c>: prints the script that teaches a shell to complete the command.</summary>
internal static class CompletionCommand
{
    public static Command Create()
    {
        var shell = new Argument<string>("SHELL") { Description = "The shell to print the script for" };
        shell.CompletionSources.Add("bash", "zsh", "fish");
        var command = new Command("completion", "Print a script for shell completion") { shell };
        command.SetAction(parsed =>
        {
            string? name = parsed.GetValue(shell);
            using Stream script = typeof(CompletionCommand).Assembly.GetManifestResourceStream($"minivmm.{name}")
                ?? throw new MiniVmmException($"There is no completion for '{name}'. Name bash, zsh or fish.");
            script.CopyTo(ProcessStream.Output);
        });
        return command;
    }
}
