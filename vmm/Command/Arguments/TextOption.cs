using System.CommandLine;
using System.Globalization;
using MiniVmm.Devices.Host;

namespace MiniVmm.Cli.Arguments;

/// <summary>An option with one value each time it is given. MiniVmm reads the value itself, so that a refusal can name the remedy.</summary>
internal sealed class TextOption : Option<string[]>
{
    public TextOption(string name, string valueName, string description, params string[] aliases)
        : base(name, aliases)
    {
        HelpName = valueName;
        Description = description;
        Arity = ArgumentArity.OneOrMore;
    }

    /// <summary>Offers these values to shell completion.</summary>
    public TextOption Suggesting(params string[] values)
    {
        CompletionSources.Add(values);
        return this;
    }

    public string[] All(ParseResult parsed) => parsed.GetValue(this) ?? [];

    /// <summary>The last value given, so that a caller can override what a wrapper script sets.</summary>
    public string? Text(ParseResult parsed) => All(parsed) switch
    {
        [] => null,
        [.., ""] => throw new MiniVmmException($"{Name} is empty. Give it a {HelpName}, or leave it out."),
        [.., string last] => last,
    };

    public int? Number(ParseResult parsed) => Text(parsed) switch
    {
        null => null,
        string text when int.TryParse(text, NumberStyles.AllowLeadingSign, CultureInfo.InvariantCulture, out int number) => number,
        string text => throw new MiniVmmException($"{Name}: '{text}' is not understood. Give a whole number, as in {Name} 2."),
    };

    public int[]? Cpus(ParseResult parsed) => Text(parsed) is { } text ? CpuSet.Parse(text, Name) : null;

    public long? Size(ParseResult parsed) => Text(parsed) is { } text ? Sizes.Parse(text, Name) : null;
}
