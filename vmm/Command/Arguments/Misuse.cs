using System.CommandLine;
using System.CommandLine.Invocation;
using System.CommandLine.Parsing;
using MiniVmm.Text;

namespace MiniVmm.Cli.Arguments;

/// <summary>Turns a mistake on the command line into one message, in place of the parser's list of errors and whole help.</summary>
internal static class Misuse
{
    public static void Refuse(ParseResult parsed)
    {
        Command command = parsed.CommandResult.Command;

        // An unset shell variable leaves its option with no value, and the parser takes the next option for one.
        foreach (OptionResult given in parsed.CommandResult.Children.OfType<OptionResult>())
        {
            if (given.Tokens.Select(token => token.Value).Intersect(Names(command.Options)).FirstOrDefault() is { } next)
            {
                throw new MiniVmmException($"{given.Option.Name} has no value before {next}. Give it a {given.Option.HelpName}, or leave it out.");
            }
        }

        if (parsed.Action is ParseErrorAction)
        {
            throw parsed.UnmatchedTokens is [string word, ..] ? Unknown(word, command) : new($"{parsed.Errors[0].Message} {SeeHelp(command)}");
        }
    }

    public static MiniVmmException Unknown(string word, Command command)
    {
        string name = word.Split('=')[0];
        string kind = name.StartsWith('-') ? "option" : command is RootCommand ? "command" : "argument";
        string? meant = Spelling.Nearest(name, [.. Names(command.Options), .. command.Subcommands.Where(child => !child.Hidden).Select(child => child.Name)]);
        return new($"unknown {kind} '{name}'. {(meant is null ? SeeHelp(command) : $"Did you mean '{meant}'?")}");
    }

    private static IEnumerable<string> Names(IEnumerable<Option> options) => options.SelectMany(option => option.Aliases.Append(option.Name));

    private static string SeeHelp(Command command) => $"See 'minivmm {(command is RootCommand ? "" : $"{command.Name} ")}--help'.";
}
