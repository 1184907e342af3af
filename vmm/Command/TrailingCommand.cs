using System.CommandLine;
using System.CommandLine.Parsing;
using MiniVmm.Config;

namespace MiniVmm.Cli;

/// <summary>The <c>-- COMMAND [ARG...]</c> at the end of <c>run</c> and <c>lab</c>.</summary>
internal sealed class TrailingCommand : Argument<string[]>
{
    public TrailingCommand(string description)
        : base("COMMAND")
    {
        Description = description;
        Arity = ArgumentArity.ZeroOrMore;
    }

    /// <summary>The words after <c>--</c>, as the bytes that the caller gave.</summary>
    public byte[][] Read(ParseResult parsed)
    {
        RefuseOptionAsValue(parsed);
        string[] words = parsed.GetValue(this) ?? [];
        int afterDashes = parsed.Tokens.SkipWhile(token => token.Type != TokenType.DoubleDash).Skip(1).Count();
        if (words.Length > afterDashes)
        {
            throw Stray(words[0], parsed.CommandResult.Command);
        }

        return ProcessStrings.Arguments[^words.Length..];
    }

    private static IEnumerable<string> OptionNames(Command command) => command.Options.SelectMany(option => option.Aliases.Append(option.Name));

    /// <summary>An unset shell variable leaves its option with no value, and the parser would take the next option for one.</summary>
    private static void RefuseOptionAsValue(ParseResult parsed)
    {
        foreach (OptionResult given in parsed.CommandResult.Children.OfType<OptionResult>())
        {
            if (given.Tokens.Select(token => token.Value).Intersect(OptionNames(parsed.CommandResult.Command)).FirstOrDefault() is { } next)
            {
                throw new MiniVmmException($"{given.Option.Name} has no value before {next}. Give it a {given.Option.HelpName}, or leave it out.");
            }
        }
    }

    private static MiniVmmException Stray(string word, Command command)
    {
        if (!word.StartsWith('-'))
        {
            return new($"'{word}' is not an option. Put a command after two dashes, as in: minivmm {command.Name} -- {word}");
        }

        string name = word.Split('=')[0];
        string? meant = Spelling.Nearest(name, OptionNames(command));
        return new($"unknown option '{name}'. {(meant is null ? $"See 'minivmm {command.Name} --help'." : $"Did you mean '{meant}'?")}");
    }
}
