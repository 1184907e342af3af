using System.CommandLine;
using System.CommandLine.Parsing;

namespace MiniVmm.Cli.Arguments;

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
        string[] words = parsed.GetValue(this) ?? [];
        int afterDashes = parsed.Tokens.SkipWhile(token => token.Type != TokenType.DoubleDash).Skip(1).Count();
        if (words.Length > afterDashes)
        {
            Command command = parsed.CommandResult.Command;
            throw words[0].StartsWith('-')
                ? Misuse.Unknown(words[0], command)
                : new MiniVmmException($"'{words[0]}' is not an option. Put a command after two dashes, as in: minivmm {command.Name} -- {words[0]}");
        }

        return ProcessStrings.Arguments[^words.Length..];
    }
}
