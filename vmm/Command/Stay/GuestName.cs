using System.CommandLine;
using MiniVmm.Cli.Arguments;
using MiniVmm.Staying;

namespace MiniVmm.Cli.Stay;

/// <summary>The <c>NAME</c> or <c>NAME...</c> that follows a subcommand.</summary>
internal sealed class GuestName : Argument<string[]>
{
    public GuestName(string description, bool several = false)
        : base("NAME")
    {
        Description = description;
        Arity = several ? ArgumentArity.OneOrMore : ArgumentArity.ExactlyOne;
        CustomParser = given => [.. given.Tokens.Select(token => token.Value)];
        CompletionSources.Add(_ => Listed());
    }

    public string Read(ParseResult parsed) => ReadAll(parsed)[0];

    public string[] ReadAll(ParseResult parsed)
    {
        string[] names = parsed.GetValue(this)!;
        foreach (string name in names)
        {
            if (name.StartsWith('-'))
            {
                throw Misuse.Unknown(name, parsed.CommandResult.Command);
            }

            GuestFolder.CheckName(name);
        }

        return [.. names.Distinct()];
    }

    private static IEnumerable<string> Listed()
    {
        try
        {
            return GuestFolder.Open().List().Select(guest => guest.Name);
        }
        catch (MiniVmmException)
        {
            return [];
        }
    }
}
